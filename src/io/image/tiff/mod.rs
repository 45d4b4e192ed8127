//! TIFF, page by page. The tags that stay true go back as they came, so that each page's calibration and axes do.

mod description;
mod directory;
mod reading;
mod tags;
mod writing;

pub(super) use description::volumes;
pub(super) use directory::Directory;
pub(super) use reading::{Seekable, TiffReader};
pub(super) use writing::write_tiff;
