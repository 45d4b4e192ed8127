//! Choices and other values that are spelled the same on the command line, in files and in Python.

/// Defines an enum with `ALL`, `name`, `Display`, `FromStr` and serde from one list of spellings.
macro_rules! named_enum {
    ($(#[$doc:meta])* $visibility:vis enum $name:ident {
        $($(#[$variant_doc:meta])* $variant:ident = $spelling:literal,)+
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
        #[non_exhaustive]
        $visibility enum $name {
            $(
                $(#[$variant_doc])*
                #[serde(rename = $spelling)]
                #[cfg_attr(feature = "cli", value(name = $spelling))]
                $variant,
            )+
        }

        impl $name {
            /// Every choice.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            /// The spelling on the command line and in files.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $spelling,)+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::error::Error;

            fn from_str(text: &str) -> $crate::error::Result<Self> {
                Self::ALL.iter().copied().find(|choice| choice.name() == text).ok_or_else(|| {
                    let choices = [$($spelling),+].join(", ");
                    $crate::error::Error::Invalid(format!("`{text}` is not known; choose one of: {choices}"))
                })
            }
        }
    };
}
pub(crate) use named_enum;

/// Parses a flag's value such as `0,1`.
pub(crate) fn parse_pair<T: std::str::FromStr>(text: &str) -> Result<[T; 2], &'static str> {
    let numbers = text.split_once(',').and_then(|(a, b)| Some([a.trim().parse().ok()?, b.trim().parse().ok()?]));
    numbers.ok_or("give two numbers with a comma between them")
}

pub(crate) fn parse_yes_or_no(text: &str) -> Result<bool, &'static str> {
    match text.to_lowercase().as_str() {
        "yes" | "true" => Ok(true),
        "no" | "false" => Ok(false),
        _ => Err("give yes or no"),
    }
}
