//! TIFF, page by page. Each page's tags go back as they came, so that its calibration and axes do.

mod axes;
mod directory;
mod palette;
mod reading;
mod tags;
mod writing;

pub(super) use axes::volumes;
pub(super) use directory::Directory;
pub(super) use reading::{Seekable, TiffReader};
pub(super) use writing::write_tiff;
