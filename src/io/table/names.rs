//! What a column's name says of it.

/// The first words of the names of axes.
pub(super) const TIMES: [&str; 8] = ["year", "date", "day", "time", "timestamp", "datetime", "epoch", "t"];
pub(super) const COUNTERS: [&str; 2] = ["sample", "index"];
pub(super) const PLACES: [&str; 6] = ["position", "depth", "distance", "wavelength", "wavenumber", "frequency"];
/// What `p0, p1, …` may start with when they are the samples of a row.
const SAMPLE_STEMS: [&str; 8] = ["sample", "pixel", "px", "col", "column", "value", "val", "feature"];

pub(super) fn first_word(name: &str) -> String {
    name.split(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty()).unwrap_or("").to_lowercase()
}

/// A lone letter may be a unit.
pub(super) fn names_an_axis(name: &str) -> bool {
    name.len() > 1
        && name.starts_with(char::is_alphabetic)
        && [&TIMES[..], &PLACES].concat().contains(&first_word(name).as_str())
}

/// Whether a name is that of a part of a date, which tells apart the rows of a coarser one.
pub fn names_a_period(name: &str) -> bool {
    const PERIODS: &str = "year quarter month week day doy hour minute second period qtr mo mm dd hh hr min sec";
    let word = first_word(name);
    PERIODS.split(' ').any(|period| period == word.trim_end_matches(|c: char| c.is_ascii_digit()))
}

/// In any case and spacing, and with or without a comment's mark.
pub(super) fn same_name(a: &str, b: &str) -> bool {
    let words = |name: &str| {
        let name = name.strip_prefix(['%', '#']).filter(|rest| !rest.is_empty()).unwrap_or(name).to_lowercase();
        name.split(|c: char| c.is_whitespace() || c == '_')
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" ")
    };
    words(a) == words(b)
}

/// The same if the name's unit is left off, as from `Temp (°C)`, `Temp, °F` or `t/s`.
pub(super) fn names_without_unit(name: &str, wanted: &str) -> bool {
    let unit_starts = name.match_indices(['(', '[', ',', '/']).map(|(at, _)| at);
    unit_starts.chain([name.len()]).any(|end| same_name(&name[..end], wanted))
}

/// Whether numbered columns with this stem are instruments, and not the samples of a row. So are `T1, T2, …` beside
/// a time.
pub fn names_channels(stem: &str, is_timed: bool) -> bool {
    match stem.chars().count() {
        0 | 1 => is_timed && stem.starts_with(char::is_uppercase) && !["H", "X"].contains(&stem),
        _ => !names_a_period(stem) && !SAMPLE_STEMS.iter().any(|known| same_name(known, stem)),
    }
}

/// Whether it is that of a time by which rows may be sorted unasked. `t`, `day` and `time_ms` may be mere data.
pub fn names_an_order(name: &str) -> bool {
    let names = ["time", "timestamp", "datetime", "date time", "date", "year", "epoch"];
    names.iter().any(|wanted| names_without_unit(name, wanted))
}

/// Whether it may be that of a time, a place or a counter.
pub fn names_a_position(name: &str) -> bool {
    [&TIMES[..], &PLACES, &COUNTERS, &["id"]].concat().contains(&first_word(name).as_str())
}

/// Whether a column of this name says which row it is, or holds codes, and so measures nothing.
pub fn names_a_key(name: &str) -> bool {
    let keys = ["record", "station", "site", "quality", "quarter", "month", "week", "day", "hour", "minute", "second"];
    let last_word = name.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or("");
    keys.iter().any(|key| same_name(name, key))
        || ["id", "code", "flag", "qc"].iter().any(|key| same_name(last_word, key))
}
