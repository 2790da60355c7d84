//! What the user gives for sbatch, read as sbatch reads it.

use crate::error::{Error, Result};

/// Options, long and short, that would undo the arrangement of the jobs.
const RESERVED: [(&str, Option<char>); 5] = [
    ("--array", Some('a')),
    ("--chdir", Some('D')),
    ("--clusters", Some('M')),
    ("--wait", Some('W')),
    ("--wrap", None),
];
/// Short options that take no value, so that another can follow them in the same word.
const SWITCHES: [char; 5] = ['H', 'O', 'Q', 's', 'v'];
/// sbatch refuses two of these together.
const MEMORY: [(&str, &str); 3] = [
    ("--mem", "SBATCH_MEM_PER_NODE"),
    ("--mem-per-cpu", "SBATCH_MEM_PER_CPU"),
    ("--mem-per-gpu", "SBATCH_MEM_PER_GPU"),
];

/// A long option may be cut short, as `--cluster` is of `--clusters`.
fn names(argument: &str, long: &str, short: Option<char>) -> bool {
    let name = argument.split('=').next().unwrap_or_default();
    match name.strip_prefix('-') {
        Some(rest) if rest.starts_with('-') => rest.len() > 1 && long.starts_with(name),
        Some(letters) => short.is_some_and(|short| letters.trim_start_matches(SWITCHES).starts_with(short)),
        None => false,
    }
}

pub fn check(arguments: &[String]) -> Result<()> {
    for argument in arguments {
        if let Some((long, _)) = RESERVED.iter().find(|&&(long, short)| names(argument, long, short)) {
            return Err(Error::bad_input(format!(
                "sbatch's {long} cannot be used here: ipula arranges the jobs"
            ))
            .at(argument)
            .help("leave it out; to limit the chains that run at once, give --max-running N before `--`"));
        }
    }
    Ok(())
}

/// Whether the user has asked for memory, in an argument or in the environment.
pub fn ask_for_memory(arguments: &[String]) -> bool {
    let is_given = |argument: &String, long| argument.starts_with("--mem") && names(argument, long, None);
    MEMORY.iter().any(|&(long, variable)| {
        std::env::var_os(variable).is_some() || arguments.iter().any(|argument| is_given(argument, long))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reserved_option_is_known_in_each_spelling_that_sbatch_takes() {
        let is_refused = |argument: &str| check(&[argument.to_owned()]).is_err();
        for argument in ["--clusters=b", "--cluster=b", "--cluster", "-Mb", "--arr=1-3", "-QW", "--wra=x"] {
            assert!(is_refused(argument), "{argument}");
        }
        for argument in ["--cluster-constraint=x", "--wait-all-nodes=1", "-Jarray", "--account=a", "a", "-v"]
        {
            assert!(!is_refused(argument), "{argument}");
        }
    }
}
