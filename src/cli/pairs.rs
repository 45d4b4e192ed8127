//! A flag's value that is two numbers.

use std::str::FromStr;

pub(super) fn pair<T: FromStr>(text: &str) -> Result<[T; 2], &'static str> {
    let numbers = text.split_once(',').and_then(|(a, b)| Some([a.trim().parse().ok()?, b.trim().parse().ok()?]));
    numbers.ok_or("give two numbers with a comma between them")
}
