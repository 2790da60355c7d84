//! A dense matrix as the operator: the lasso, robust regression and the hinge loss.

use std::f64::consts::SQRT_2;

use ndarray::{Array1, Array2, ArrayD};

use crate::models::{AT_KINKS, assert_matches};
use crate::support::{Project, metropolis, normal, random};

const ROWS: usize = 14;

/// Three columns of unlike scale, two of them correlated, and a response.
fn data() -> (Array2<f64>, Array1<f64>) {
    let mut random = random(3);
    let mut matrix = Array2::from_shape_simple_fn((ROWS, 3), || normal(&mut random));
    matrix.rows_mut().into_iter().for_each(|mut row| row[1] = 2.0 * row[1] + row[0]);
    let response = matrix
        .rows()
        .into_iter()
        .map(|row| 0.4 + 1.2 * row[0] + 0.1 * row[2] + normal(&mut random))
        .collect();
    (matrix, response)
}

/// `loss(fit, response)` summed over rows, with the intercept last.
fn check(
    response: &Array1<f64>,
    (settings, steps): (&str, u32),
    loss: impl Fn(f64, f64) -> f64,
    prior: impl Fn(f64) -> f64,
) -> Project {
    let (project, (matrix, _)) = (Project::empty(), data());
    let rows = matrix
        .rows()
        .into_iter()
        .zip(response)
        .map(|(row, y)| format!("{},{y},{},{}\n", row[0], row[1], row[2]));
    project.write("table.csv", format!("age,y,\"=1+1\",<b>dose\n{}", rows.collect::<String>()));
    project.write(
        "model.toml",
        format!("data.observed = 'table.csv'\ndata.column = 'y'\noperator.intercept = true\nrun.steps = {steps}\n{settings}"),
    );
    project.ok("run model.toml --out run --threads 1");
    let potential = |x: &[f64]| {
        let fit = |row: usize| x[3] + (0..3).map(|column| matrix[[row, column]] * x[column]).sum::<f64>();
        (0..ROWS).map(|row| loss(fit(row), response[row])).sum::<f64>()
            + x[..3].iter().map(|&x| prior(x)).sum::<f64>()
    };
    assert_matches(&project, &metropolis::moments(potential, &ArrayD::zeros(vec![4]), 100_000), AT_KINKS);
    project
}

#[test]
fn the_lasso_matches_an_exact_sampler_and_names_its_coefficients() {
    let project = check(
        &data().1,
        ("noise.sigma = 1\nprior.l1 = 4", 30_000),
        |fit, y| (fit - y).powi(2) / 2.0,
        |x| 4.0 * x.abs(),
    );
    let table = std::fs::read_to_string(project.path("run/results/coefficients.csv")).unwrap();
    let rows: Vec<Vec<&str>> = table.lines().skip(1).map(|line| line.split(',').collect()).collect();
    assert_eq!(rows.iter().map(|row| row[0]).collect::<Vec<_>>(), ["age", "'=1+1", "'<b>dose", "intercept"]);
    assert!(rows.iter().zip(project.map("run", "mean")).all(|(row, mean)| row[1].parse() == Ok(mean)));
    assert_eq!(project.summary("run")["coefficients"][2]["name"], "<b>dose");
}

#[test]
fn laplace_noise_matches_an_exact_sampler() {
    let settings = "noise.kind = 'laplace'\nnoise.sigma = 1\nprior.l2 = 2";
    check(&data().1, (settings, 60_000), |fit, y| SQRT_2 * (fit - y).abs(), |x| x * x);
}

#[test]
fn the_hinge_loss_matches_an_exact_sampler() {
    let labels = data().1.mapv(|y| f64::from(y > 0.3));
    let loss = |fit: f64, label: f64| 2.0 * (1.0 - (2.0 * label - 1.0) * fit).max(0.0);
    check(&labels, ("noise.kind = 'hinge'\nnoise.weight = 2\nprior.l2 = 1", 300_000), loss, |x| x * x / 2.0);
}

#[test]
fn the_noise_level_is_that_of_least_squares() {
    let project = Project::empty();
    // The line 1 + 2t, with residuals of ±0.5 that are orthogonal to both columns.
    let times = [-3.0, -1.0, 1.0, 3.0, -3.0, -1.0, 1.0, 3.0];
    project.save("times.npy", &ndarray::arr1(&times).into_dyn());
    project.save(
        "y.npy",
        &ArrayD::from_shape_fn(vec![8], |at| 1.0 + 2.0 * times[at[0]] + if at[0] < 4 { 0.5 } else { -0.5 }),
    );
    project
        .ok("run --observed y.npy --set operator.matrix=times.npy --set operator.intercept=true --out run");
    let sigma = project.summary("run")["config"]["noise"]["sigma"].as_f64().unwrap();
    assert!((sigma - (2.0_f64 / 6.0).sqrt()).abs() < 1e-12);
    let errors = (project.map("run", "mean") - ndarray::arr1(&[2.0, 1.0])) / project.map("run", "mcse");
    assert!(errors.iter().all(|error| error.abs() < 4.0), "{errors}");
}

#[test]
fn a_row_of_units_and_the_case_of_a_name_change_nothing() {
    let (project, rows) = (Project::empty(), "1.5,1.0,0.5\n2.5,3.0,0.1\n0.5,2.0,0.7\n3.5,5.0,0.2\n");
    for (run, header) in [("plain", "y,dose,age\n"), ("units", "A trial\nY,dose,age\nkg,mg,years\n")] {
        project.write("table.csv", format!("{header}{rows}"));
        project.ok(&format!(
            "run --observed table.csv --set data.column=y --set noise.sigma=1 --set run.steps=50 --out {run}"
        ));
    }
    assert_eq!(project.summary("units")["coefficients"], project.summary("plain")["coefficients"]);
    assert_eq!(project.summary("units")["coefficients"][1]["name"], "age");
}

#[test]
fn unsound_regressions_are_refused_with_the_cause() {
    let project = Project::empty();
    project.write("table.csv", "y,a,twice,gap\n1.5,1.0,2.0,\n2.5,3.0,6.0,1\n0.5,2.0,4.0,1\n3.5,5.0,10.0,1\n");
    project.write("pair.csv", "a,twice\n1.0,2.0\n3.0,6.0\n2.0,4.0\n5.0,10.0\n");
    project.write("short.csv", "a,b\n1.5,2.0\n3.0,7.0\n");
    for (settings, cause) in [
        ("operator.kind=matrix", "not one column"),
        ("data.column=z", "no column \"z\""),
        ("data.column=y data.predictors=[\"y\"]", "is the response"),
        ("data.column=y operator.matrix=short.csv", "the response has 4 values"),
        ("data.column=y operator.matrix=pair.csv", "noise.sigma cannot be estimated"),
        ("data.column=y operator.matrix=pair.csv noise.sigma=1", "improper"),
        ("data.column=y operator.matrix=pair.csv noise.kind=hinge", "two classes"),
        ("data.column=y operator.matrix=pair.csv noise.gain=2", "no meaning"),
    ] {
        let settings = settings.replace(' ', " --set ");
        project
            .ipula(&format!("run --observed table.csv --out run --set {settings}"))
            .expect(2, &[cause, "help:"]);
        assert!(!project.path("run").exists());
    }
}
