//! The ways of writing that there is no value.

/// Those that the user or the file declares, beside the usual ones.
#[derive(Clone, Default)]
pub(crate) struct Missing {
    words: Vec<String>,
    numbers: Vec<f64>,
}

impl Missing {
    pub fn declared<'a>(spellings: impl IntoIterator<Item = &'a String>) -> Self {
        let words: Vec<String> = spellings.into_iter().map(|spelling| spelling.trim().to_string()).collect();
        let numbers = words.iter().filter_map(|word| word.replace(',', ".").replace('−', "-").parse().ok()).collect();
        Self { words, numbers }
    }

    #[inline]
    pub(super) fn is_word(&self, cell: &str) -> bool {
        cell.is_empty() || is_missing(cell) || self.words.iter().any(|word| cell.eq_ignore_ascii_case(word))
    }

    /// `stored` rounds a number as the file's type would.
    pub fn is_number(&self, value: f64, stored: impl Fn(f64) -> f64) -> bool {
        value.is_nan() || self.numbers.iter().any(|&number| stored(number) == value)
    }
}

#[inline]
pub(super) fn is_missing(cell: &str) -> bool {
    const WORDS: &str = "na n/a n.a. n.a n.d. nd n/d k.a. #n/a #na #nv #n/d #n/b <na> nan -nan +nan nan(ind) -nan(ind) \
        1.#qnan -1.#qnan 1.#ind -1.#ind nat null (null) \\n nil none missing - -- --- ---- – — ? . .. ... *";
    let is_spreadsheet_error = cell.starts_with('#') && cell.ends_with(['!', '?']);
    let may_be_word = cell.len() <= 9 && !cell.ends_with(|c: char| c.is_ascii_digit());
    is_spreadsheet_error || (may_be_word && WORDS.split(' ').any(|word| cell.eq_ignore_ascii_case(word)))
}
