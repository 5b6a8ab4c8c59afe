//! The ways in which a kernel call ends without a result.

use std::fmt;

#[derive(Debug, Clone, PartialEq)]
pub enum Error {
    /// The input is at fault; the text names the cause.
    Input(String),
    /// The named iteration reached its cap, or left the range of floating point.
    NoConvergence(&'static str),
    /// The caller asked for a stop.
    Stopped,
}

pub type Result<T> = std::result::Result<T, Error>;

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Input(cause) => out.write_str(cause),
            Error::NoConvergence(what) => {
                write!(out, "{what} did not converge; check the model's units and magnitudes")
            }
            Error::Stopped => out.write_str("stopped"),
        }
    }
}

impl std::error::Error for Error {}
