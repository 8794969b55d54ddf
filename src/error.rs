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
    #[error(
        "the windows do not link all the values, so there is no unique estimate: the rows from {} \
         to {} are cut off, as their windows hold no value outside that range; analyse the rows \
         within it apart from those outside it", .0[0], .0[1]
    )]
    CutOff([f64; 2]),
    #[error("{0}")]
    Unsupported(&'static str),
    #[error("this needs about {:.3} GB more memory than can be had", *.0 / 1e9)]
    Memory(f64),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails unless there is room for this many more doubles. A failed allocation would abort the
/// process, so whatever grows with the data asks first, for itself and for its working copies.
pub fn room_for(rows: usize, width: usize) -> Result<()> {
    let values = rows.saturating_mul(width);
    let mut trial = Vec::<f64>::new();
    if values > 1 << 18 && trial.try_reserve_exact(values).is_err() {
        return Err(Error::Memory(8.0 * rows as f64 * width as f64));
    }
    // The compiler may otherwise drop an allocation that is never used.
    std::hint::black_box(&trial);
    Ok(())
}

impl Error {
    /// Whether it ends a whole job, and not just one problem or resample of it.
    pub fn is_fatal(&self) -> bool {
        matches!(self, Self::Host(_) | Self::Cancelled | Self::Memory(_))
    }
}
