//! How a TIFF's description arranges its pages.

use super::xml::{Ome, starts_as_ome};
use crate::error::{Result, ensure};

/// ImageJ's description has one `key=value` a line.
fn image_j(description: &str, key: &str) -> Option<usize> {
    let mut lines = description.strip_prefix("ImageJ=")?.lines();
    lines.find_map(|line| line.strip_prefix(key)?.strip_prefix('=')?.trim().parse().ok())
}

/// tifffile's description is JSON.
fn shaped(description: &str) -> Option<(Vec<usize>, serde_json::Value)> {
    let json: serde_json::Value = serde_json::from_str(description).ok()?;
    Some((serde_json::from_value(json.get("shape")?.clone()).ok()?, json))
}

/// The pages of this many samples that lie one after another behind a file's only directory.
pub(super) fn frames(descriptions: &[String], samples: usize) -> usize {
    let in_description = |description: &String| {
        let truncated = || shaped(description).filter(|(_, json)| json["truncated"] == true);
        let in_shape = || truncated().map(|(shape, _)| shape.into_iter().fold(1, usize::saturating_mul) / samples);
        image_j(description, "images").or_else(in_shape)
    };
    descriptions.iter().find_map(in_description).unwrap_or(1).max(1)
}

/// Whether a description lays the pages along one axis of depth or time, or says nothing of them.
fn has_one_axis(description: &str, pages: usize, samples: usize) -> bool {
    if let Some((shape, json)) = shaped(description) {
        let is_channel =
            json["axes"].as_str().is_some_and(|axes| axes.chars().zip(&shape).any(|axis| axis == ('C', &pages)));
        let size = shape.iter().fold(1, |product, &side| side.saturating_mul(product));
        return !is_channel && size == pages * samples && shape.contains(&pages);
    }
    !starts_as_ome(description)
        || Ome::parse(description).is_some_and(|ome| [ome.size('Z'), ome.size('T')].contains(&Some(pages)))
}

/// The pages of each volume: the slices of one channel at one time, or without slices its times.
pub(crate) fn volumes(descriptions: &[String], pages: usize, samples: usize) -> Result<Vec<Vec<usize>>> {
    let [channels, slices] =
        ["channels", "slices"].map(|key| descriptions.iter().find_map(|description| image_j(description, key)));
    let is_hyperstack = channels.or(slices).is_some();
    let has_volumes = is_hyperstack || descriptions.iter().all(|description| has_one_axis(description, pages, samples));
    let [channels, slices] = [channels, slices].map(|count| count.unwrap_or(1).clamp(1, pages));
    let depth = if slices > 1 { slices } else { pages / channels };
    ensure!(
        (has_volumes || pages == 1) && pages.is_multiple_of(channels * depth),
        "has pages along other axes than one of depth or time, so they make no volume; save it as an ImageJ hyperstack, or each volume as a file"
    );
    let firsts = (0..pages).filter(|page| page / channels % depth == 0);
    Ok(firsts.map(|first| (first..).step_by(channels).take(depth).collect()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channels_and_times_never_share_a_volume() {
        let volumes = |description: &str, pages, samples| volumes(&[description.into()], pages, samples);
        let hyperstack = "ImageJ=1.11a\nimages=8\nchannels=2\nslices=2\nframes=2\n";
        assert_eq!(volumes(hyperstack, 8, 9).unwrap(), [[0, 2], [1, 3], [4, 6], [5, 7]]);
        assert_eq!(volumes("", 3, 9).unwrap(), [[0, 1, 2]]);
        assert_eq!(volumes(r#"{"shape": [2, 3, 3]}"#, 2, 9).unwrap(), [[0, 1]]);
        for mixed in [
            r#"{"shape": [2, 2, 3, 3]}"#,
            r#"{"shape": [4, 3, 3], "axes": "CYX"}"#,
            r#"<OME><Pixels SizeZ="2" SizeC="2"/></OME>"#,
        ] {
            assert!(volumes(mixed, 4, 9).is_err());
        }
    }
}
