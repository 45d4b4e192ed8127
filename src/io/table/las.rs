//! Borehole logs in the Log ASCII Standard (Canadian Well Logging Society, LAS 1.2 and 2.0), whose curves are named
//! in a section above the data.

use super::lines::Lines;
use super::{Delimiter, ReadOptions};
use crate::error::{Result, ensure};

#[derive(Default)]
pub(super) struct Las {
    /// Each curve's name and unit.
    pub curves: Vec<(String, String)>,
    /// How a missing value is written.
    pub null: Option<String>,
    /// The lines of the last curve and of `~A`, and whether that one repeats the names.
    pub last_curve: usize,
    pub data_mark: usize,
    pub repeats_names: bool,
}

impl Las {
    pub fn detect(text: &str) -> Result<Option<Self>> {
        let (mut las, mut section) = (Self::default(), None);
        for line in Lines::new(text, Delimiter::Space).filter(|line| line.has_content()) {
            let text = line.text.trim();
            if let Some(title) =
                text.strip_prefix('~').filter(|title| section.is_some() || title.starts_with(['V', 'v']))
            {
                section = title.chars().next().map(|letter| letter.to_ascii_uppercase());
                if section == Some('A') {
                    ensure!(!las.curves.is_empty(), "is a LAS file with no ~CURVE section; export it again as LAS 2.0");
                    let repeats_names = text.split_whitespace().count() == las.curves.len() + 1;
                    return Ok(Some(Self { data_mark: line.number, repeats_names, ..las }));
                }
                continue;
            }
            // NAME.UNIT  VALUE : DESCRIPTION
            let (name, rest) = text.split_once('.').unwrap_or((text, ""));
            let (unit, rest) = rest.split_at(rest.find([' ', '\t', ':']).unwrap_or(rest.len()));
            let value = rest.split(':').next().unwrap_or("").trim();
            match (section, name.trim().to_uppercase().as_str()) {
                (None, _) => return Ok(None),
                (Some('V'), "WRAP") => {
                    ensure!(
                        !value.eq_ignore_ascii_case("yes"),
                        "is a LAS file whose rows are wrapped; export it with WRAP. NO"
                    );
                }
                (Some('W'), "NULL") if !value.is_empty() => las.null = Some(value.into()),
                (Some('C'), _) => {
                    las.curves.push((name.trim().into(), unit.into()));
                    las.last_curve = line.number;
                }
                _ => {}
            }
        }
        ensure!(section.is_none(), "is a LAS file with no ~A section of data; export it again as LAS 2.0");
        Ok(None)
    }

    /// What reads its data as a bare table.
    pub fn options(&self, given: &ReadOptions) -> ReadOptions {
        let missing = given.missing.iter().chain(&self.null).cloned().collect();
        ReadOptions { skip_lines: self.data_mark.max(given.skip_lines), header: Some(false), missing, ..given.clone() }
    }
}
