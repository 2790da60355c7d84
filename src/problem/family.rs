//! The list of a family of kinds, from which its keys, names and stored form all follow.

use crate::config::{Key, Request};
use crate::error::Result;

/// A kind's settings, as the run folder and `summary.json` hold them.
pub trait Configured: Sized {
    /// The keys that mean something only with this kind.
    const KEYS: &[Key];

    fn from_request(request: &Request<'_>) -> Result<Self>;
}

/// Refuses a key that only other kinds of the table have.
pub fn check_keys_apply(
    request: &Request<'_>,
    table: &str,
    kind: &str,
    kinds: &[(&str, &[Key])],
) -> Result<()> {
    let own = kinds.iter().filter(|(name, _)| *name == kind).flat_map(|(_, keys)| *keys);
    let is_foreign = |key: &&Key| request.is_set(key.name) && own.clone().all(|own| own.name != key.name);
    let Some((owner, key)) =
        kinds.iter().find_map(|(name, keys)| Some((name, keys.iter().find(is_foreign)?.name)))
    else {
        return Ok(());
    };
    Err(request
        .refuse(key, format!("{key} has no meaning where {table}.kind is \"{kind}\""))
        .help(format!("remove {key}, or set {table}.kind = \"{owner}\"")))
}

/// An enum of the kinds that `TABLE.kind` chooses among. A kind's name is its file's, and its type's in lower case.
macro_rules! family {
    ($table:literal: $family:ident is $behaviour:ident { $($file:ident::$kind:ident,)+ }) => {
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(tag = "kind", rename_all = "lowercase")]
        pub enum $family {
            $($kind($file::$kind),)+
        }

        $(impl crate::kind::Listed for $file::$kind {})+

        impl $family {
            const NAMES: &[Form] = &[$(Form::Word(stringify!($file))),+];
            const KINDS: &[(&str, &[Key])] = &[$((stringify!($file), <$file::$kind as Configured>::KEYS)),+];

            pub fn keys() -> impl Iterator<Item = &'static Key> {
                Self::KINDS.iter().flat_map(|(_, keys)| *keys)
            }

            fn named(name: &str, request: &Request<'_>) -> Result<Self> {
                let kind = match name {
                    $(stringify!($file) => Self::$kind(Configured::from_request(request)?),)+
                    _ => unreachable!("the key accepts only these names"),
                };
                super::family::check_keys_apply(request, $table, name, Self::KINDS).map(|()| kind)
            }
        }

        impl std::ops::Deref for $family {
            type Target = dyn $behaviour;

            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$kind(kind) => kind,)+
                }
            }
        }

        impl std::ops::DerefMut for $family {
            fn deref_mut(&mut self) -> &mut Self::Target {
                match self {
                    $(Self::$kind(kind) => kind,)+
                }
            }
        }
    };
}
