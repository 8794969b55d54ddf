//! Profiles made of others.

mod combination;
mod common;
mod effects;
mod extended;
mod formula;
mod joined;
mod mapped;
mod monotone;
mod ratio;
mod rescaled;
mod shifted;
mod smooth;

pub use effects::Average;
pub use extended::Extended;
pub use formula::{Formula, Formulas};
pub use joined::joined;
pub use mapped::mapped;
pub use ratio::ratio;
pub use rescaled::Rescaled;
pub use shifted::location_adjusted;
