//! TIFF, page by page. The tags that stay true go back as they came, so that each page's calibration and axes do.

mod axes;
mod directory;
mod metadata;
mod palette;
mod reading;
mod tags;
mod writing;
mod xml;

pub(super) use axes::volumes;
pub(super) use directory::Directory;
pub(super) use reading::{Seekable, TiffReader};
pub(super) use writing::write_tiff;
