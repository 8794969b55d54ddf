//! How hard a solver works, and how it ends.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Converged,
    /// On or outside the hull, with a certificate.
    Outside,
    /// The statistic is known only to exceed the ceiling.
    Above,
    /// The rows are not finite, or the steps ran out. This proves nothing.
    Failed,
}

/// How hard to work.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The decrement at which to stop.
    pub accuracy: f64,
    /// Give up once the statistic is known to exceed this.
    pub ceiling: f64,
    /// An error in the value that would do no harm, for sums that have a quicker, rougher form.
    pub slack: f64,
}

impl Effort {
    pub fn new(accuracy: f64, ceiling: f64) -> Self {
        Self { accuracy, ceiling, slack: 0.0 }
    }

    /// For a result that a user sees: the multiplier is good to about 1e-12.
    pub const FULL: Self = Self { accuracy: 1e-6, ceiling: f64::INFINITY, slack: 0.0 };
    /// For when only the statistic matters: it is good to 1e-10.
    pub const STATISTIC: Self = Self { accuracy: 5e-4, ceiling: f64::INFINITY, slack: 0.0 };
}
