//! Reading and writing TIFF, one page at a time.
//!
//! A TIFF is a chain of image file directories (IFDs), each of which is a list of tags that describes one page. Tags
//! that stay true of a result are copied byte for byte, so that the result keeps its calibration and its axes.

mod description;
mod directory;
mod reading;
mod tags;
mod writing;

pub(super) use description::volumes;
pub(super) use directory::Directory;
pub(super) use reading::TiffReader;
pub(super) use tags::Variant;
pub(super) use writing::write_tiff;
