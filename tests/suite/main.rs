//! All integration tests, as one binary so that they link once.

mod common;
mod reference;
