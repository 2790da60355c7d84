//! What each axis of an array means, and who says so.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, show_shape};

/// What an axis of an [`Image`](super::Image) runs over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AxisKind {
    /// Rows, columns or slices.
    Space,
    /// Colours or other components of one pixel.
    Channel,
    /// Time, or repeated measurements.
    Frame,
}

impl Display for AxisKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Space => "space",
            Self::Channel => "channel",
            Self::Frame => "frame",
        })
    }
}

/// The positions of the axes of one kind.
pub(super) fn axes_of(axes: &[AxisKind], kind: AxisKind) -> Vec<usize> {
    (0..axes.len()).filter(|&axis| axes[axis] == kind).collect()
}

/// An axis's meaning, as one letter of `data.axes` gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// Along a row.
    X,
    /// From row to row.
    Y,
    /// From plane to plane of a volume.
    Z,
    /// Channels or coils.
    Channel,
    /// Time, or repeated measurements.
    Frame,
    /// Slices that are separate images.
    Slice,
    /// The real and the imaginary part.
    Parts,
    /// A space axis that is none of x, y and z.
    Other,
}

const LETTERS: [(char, Role); 7] = [
    ('z', Role::Z),
    ('y', Role::Y),
    ('x', Role::X),
    ('c', Role::Channel),
    ('t', Role::Frame),
    ('s', Role::Slice),
    ('r', Role::Parts),
];

impl Role {
    /// The coarser class to which this belongs.
    pub fn kind(self) -> AxisKind {
        match self {
            Self::X | Self::Y | Self::Z | Self::Slice | Self::Other => AxisKind::Space,
            Self::Channel | Self::Parts => AxisKind::Channel,
            Self::Frame => AxisKind::Frame,
        }
    }

    pub(super) fn of_letter(letter: char) -> Option<Self> {
        LETTERS.iter().find(|(known, _)| *known == letter.to_ascii_lowercase()).map(|&(_, role)| role)
    }
}

/// The roles as `data.axes` writes them, with `-` for one that has no letter.
pub fn letters(roles: &[Role]) -> String {
    roles
        .iter()
        .map(|role| LETTERS.iter().find(|(_, known)| known == role).map_or('-', |found| found.0))
        .collect()
}

/// Where the meaning of an image's axes comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AxesBasis {
    /// The file does not say, at least for one axis.
    Guessed,
    /// The file or its format says.
    Declared,
    /// The user says.
    Given,
}

/// A format's habit for its space axes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SpaceOrder {
    /// Pictures and stacks of them.
    Zyx,
    Xyz,
    /// MATLAB's rows, columns and pages.
    Yxz,
    /// Bare arrays, which may hold anything. They are taken as z, y, x until something says otherwise.
    Unstated,
}

impl SpaceOrder {
    pub fn roles(self, axes: &[AxisKind], shape: &[usize]) -> Vec<Role> {
        let role = |kind: &AxisKind| match kind {
            AxisKind::Space => Role::Other,
            AxisKind::Channel => Role::Channel,
            AxisKind::Frame => Role::Frame,
        };
        let mut roles: Vec<Role> = axes.iter().map(role).collect();
        let mut space = axes_of(axes, AxisKind::Space);
        if matches!(self, Self::Zyx | Self::Unstated) {
            space.reverse();
        }
        // An axis of length 1 of a bare array gets no letter. Elsewhere only x and y have a fixed place.
        let fixed = if matches!(self, Self::Zyx | Self::Xyz) { space.len().min(2) } else { 0 };
        space[fixed..].sort_by_key(|&axis| shape.get(axis) == Some(&1));
        space.retain(|&axis| fixed > 0 || shape.get(axis) != Some(&1));
        let names = if self == Self::Yxz { [Role::Y, Role::X, Role::Z] } else { [Role::X, Role::Y, Role::Z] };
        space.into_iter().zip(names).for_each(|(axis, name)| roles[axis] = name);
        roles
    }
}

/// The roles that the user's letters give to an array whose file gave it `known`.
pub(super) fn parse(text: &str, shape: &[usize], known: &[Role]) -> Result<Vec<Role>> {
    // A complex file's axis of parts is ours, and needs no letter.
    let own = shape.len() - usize::from(known.last() == Some(&Role::Parts));
    let refuse = |cause: String| {
        Error::bad_input(format!("the axes {text:?} {cause}")).help(format!(
            "give one letter for each axis of the array ({}), from z, y, x, c (channel or coil), t (frame), \
             s (separate slices) and r (real and imaginary)",
            show_shape(&shape[..own])
        ))
    };
    let role =
        |letter| Role::of_letter(letter).ok_or_else(|| refuse(format!("have the unknown letter {letter:?}")));
    let given: Vec<Role> = text.chars().map(role).collect::<Result<_>>()?;
    let named: Vec<usize> = (0..own).filter(|&axis| given.len() == own || shape[axis] != 1).collect();
    if named.len() != given.len() {
        return Err(refuse(format!("name {} axes, and the array has {own}", given.len())));
    }
    let mut roles = vec![Role::Other; own];
    roles.extend(&known[own..]);
    named.into_iter().zip(given).for_each(|(axis, role)| roles[axis] = role);
    let count = |role| roles.iter().filter(|&&other| other == role).count();
    if own < shape.len() && count(Role::Parts) > 1 {
        return Err(refuse("have an r, but the array is complex already".to_owned()));
    }
    if let Some(twice) = [Role::X, Role::Y, Role::Z, Role::Parts].into_iter().find(|&role| count(role) > 1) {
        return Err(refuse(format!("have {} twice", letters(&[twice]))));
    }
    if count(Role::X) + count(Role::Y) + count(Role::Z) == 0 {
        return Err(refuse("have none of z, y and x".to_owned()));
    }
    match roles.iter().position(|&role| role == Role::Parts).map(|axis| shape[axis]) {
        Some(length) if length != 2 => Err(refuse(format!("put r on an axis of length {length}, not 2"))),
        _ => Ok(roles),
    }
}
