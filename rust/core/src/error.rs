//! The one error type of the crate.

use std::fmt;

/// Why a kernel gave no result.
#[derive(Debug, Clone, PartialEq)]
pub enum Error {
    /// A shape, a value or an option is not allowed.
    Invalid(String),
    /// An allocation failed.
    OutOfMemory { bytes: f64 },
    /// The operating system refused to start worker threads.
    Threads(String),
    /// The monitor asked to stop.
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(cause) => f.write_str(cause),
            Self::OutOfMemory { bytes } if *bytes < 1e9 => {
                write!(f, "cannot allocate {:.1} MB", bytes / 1e6)
            }
            Self::OutOfMemory { bytes } => write!(f, "cannot allocate {:.1} GB", bytes / 1e9),
            Self::Threads(cause) => write!(f, "cannot start worker threads: {cause}"),
            Self::Interrupted => f.write_str("interrupted"),
        }
    }
}

impl std::error::Error for Error {}

/// Returns `Error::Invalid` with a formatted cause unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($cause:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($cause)+)));
        }
    };
}
pub(crate) use ensure;

/// Looks an option up by its name.
pub(crate) fn choose<T: Copy>(option: &str, name: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|choice| choice.0 == name);
    found.map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
        Error::Invalid(format!("{option} must be one of {names:?}, got {name:?}"))
    })
}
