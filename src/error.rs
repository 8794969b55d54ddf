//! Why a computation stopped without an answer. An infeasible or unconverged problem is an
//! answer, with a status, and not an error.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Raised by the host: a user's function, or an interrupt. It is handed back untouched.
    #[error(transparent)]
    Host(Box<dyn std::error::Error + Send + Sync>),
    /// Another thread of the same job has failed, and its error is the one to report.
    #[error("cancelled")]
    Cancelled,
    #[error("no estimate was found: the estimating equations could not be solved")]
    NoRoot,
    #[error("the equations do not determine every parameter: their Jacobian is singular")]
    Unidentified,
    #[error("no parameter value was found at which all the equations can hold together")]
    Infeasible,
    #[error("the equations are not finite, or their squares overflow; rescale the data")]
    Undefined,
    #[error("{0}")]
    Unsupported(&'static str),
}

pub type Result<T> = std::result::Result<T, Error>;
