//! Running the pipeline on a table of series, and telling of the result by the table's own names and rows.

use std::collections::{HashMap, HashSet};
use std::mem::discriminant;
use std::ops::Range;

use super::series_set::{SeriesSet, SetOptions, SpacingUse};
use crate::error::{Error, Result, ensure, ensure_memory};
use crate::io::{DAY, InputLayout, ResultTable, SeriesTable, TimeKind, row};
use crate::measurement::UNBOUNDED;
use crate::noise::Symptom;
use crate::operator::Prior;
use crate::parallel;
use crate::pipeline::{Diagnostic, Fitted, Noise, Options, Reporter};
use crate::progress::{Progress, SplitProgress};
use crate::series::{Series, TimeGrid};
use crate::signals::{Shape, range};

/// Up to this many named columns get diagnostics of their own. More get one set between them.
const MAX_REPORTED_COLUMNS: usize = 8;
const MAX_LISTED_OUTLIERS: usize = 100;
/// A longer run of outliers than this is more likely a true peak than an error. The value is a heuristic.
const MAX_SPIKE_LENGTH: usize = 6;
/// The memory that denoising takes beyond its input, and that the banded solver adds for one series. Both are the peak
/// resident size on series of 400,000 to 4 million samples, under `tv` and `trend2`, rounded down.
const BYTES_A_SAMPLE: usize = 16;
const BANDED_BYTES_A_SAMPLE: usize = 128;

/// The series of a table, with the fit of each.
pub struct TableFit {
    pub set: SeriesSet,
    pub fits: Vec<Fitted>,
}

impl Options {
    /// Denoises or restores the series of a table. A mask or the strengths may be one for all variables, or one for each.
    pub fn run_table(
        &self,
        mut table: SeriesTable,
        reporter: Reporter<'_>,
        progress: Progress<'_>,
    ) -> Result<TableFit> {
        self.check_model(reporter);
        self.mask_table(&mut table, reporter)?;
        let spacing_use = match self.regulariser.prior() {
            _ if self.measurement.blur.is_some() || self.regulariser.dictionary().is_some() => SpacingUse::NeedsEven,
            Some(prior) if prior.order() == 1 => SpacingUse::Ignores,
            _ => SpacingUse::Follows,
        };
        let solver_bytes = if spacing_use == SpacingUse::Ignores { 0 } else { BANDED_BYTES_A_SAMPLE * table.length };
        ensure_memory(BYTES_A_SAMPLE * table.values.len() + solver_bytes, "denoise these series")?;
        let given = self.strengths[0];
        let chooses_lambda = self.regulariser.is_automatic()
            || self.regulariser.chooses_lambda(given)
            || (self.measurement.is_restoration && given.lambda.is_none());
        // A trend cannot be held within a range on uneven times.
        let follows_found_axis =
            chooses_lambda && self.treatment.range == UNBOUNDED && self.regulariser.edges().is_none();
        let set = SeriesSet::new(
            table,
            SetOptions { spacing_use, follows_found_axis, missing_codes: self.treatment.missing_codes },
            reporter,
        )?;
        self.check_series(&set, reporter)?;

        // Named columns measure different things, so they never share an estimate of σ or λ.
        let are_named = !set.annotations.names.is_empty();
        // Nor do the groups of a column in a deconvolution, which would amplify the noise of a group that had too small a λ.
        let is_inverse = self.measurement.blur.is_some() || self.uses_restoration_model();
        let group_size = are_named.then_some(if is_inverse { 1 } else { set.series_per_variable() });
        let reports_each = are_named && (2..=MAX_REPORTED_COLUMNS).contains(&set.variable_count());
        let batch_size = if reports_each { set.series_per_variable() } else { set.series.len() };
        let progress = SplitProgress::new(set.series.len() / batch_size, progress);
        let run_batch = |(variable, series): (usize, &[Series])| {
            let mut options = Self { group_size, ..self.clone() };
            if reports_each {
                options.strengths = vec![self.strengths[variable % self.strengths.len()]];
            }
            options.run_series(series, &progress.part())
        };
        let outcomes = parallel::try_map(set.series.chunks(batch_size).enumerate(), run_batch)?;

        let mut found = TableFit { set, fits: Vec::new() };
        for (variable, outcome) in outcomes.into_iter().enumerate() {
            let batch = found.fits.len()..found.fits.len() + batch_size;
            found.fits.extend(outcome.signals);
            let label = if reports_each { found.set.variable_name(variable) } else { String::new() };
            reporter.within(&label, |reporter| {
                reporter.report_all(outcome.diagnostics);
                reporter.report_all(found.diagnose(batch, self));
            });
        }
        Ok(found)
    }

    fn mask_table(&self, table: &mut SeriesTable, reporter: Reporter<'_>) -> Result<()> {
        let Some(mask) = self.measurement.mask.as_ref().filter(|_| table.length > 0) else { return Ok(()) };
        self.measurement.apply_mask(Shape::series(table.length), &mut table.values)?;
        match mask.iter().position(|row| row.iter().all(|&known| known == 0.0)) {
            Some(hidden) => Err(Error::Invalid(format!(
                "the mask hides all of series {}, so nothing can fill it; take it out, or if this is an image give {}",
                hidden + 1,
                reporter.interface.switch("image")
            ))),
            None => Ok(()),
        }
    }

    /// Checks the series against the options, where a message needs the table's names or its order.
    fn check_series(&self, set: &SeriesSet, reporter: Reporter<'_>) -> Result<()> {
        let (strengths, variables) = (self.strengths.len(), set.variable_count());
        ensure!(
            strengths == 1 || strengths == variables,
            "there are {strengths} values of lambda or sigma for {variables} signals; give one each"
        );
        let is_reordered =
            |series: &Series| !TimeGrid::of(&series.observation(), true).pairs().map(|(sample, _)| sample).is_sorted();
        if self.measurement.blur.as_ref().is_some_and(|blur| !blur.is_even()) && set.series.iter().any(is_reordered) {
            reporter.report(Diagnostic::KernelActsAlongRisingTime);
        }
        Ok(())
    }
}

impl TableFit {
    /// The fits, laid out as the table's values were.
    pub fn into_values(mut self) -> Vec<f64> {
        if self.fits.len() == 1 {
            return self.fits.remove(0).denoised;
        }
        let set = &self.set;
        let mut values = vec![f64::NAN; set.variable_count() * set.length];
        for (series, fitted) in self.fits.iter().enumerate() {
            let variable = &mut values[set.variable_of(series) * set.length..];
            for (sample, &value) in fitted.denoised.iter().enumerate() {
                variable[set.index_in_variable(series, sample)] = value;
            }
        }
        values
    }

    /// The diagnostics of some series that name a series or a row.
    fn diagnose(&self, batch: Range<usize>, options: &Options) -> Vec<Diagnostic> {
        let (blank, measured): (Vec<usize>, Vec<usize>) = batch.partition(|&series| self.set.series[series].is_blank());
        let mut found = Vec::new();
        if let Some(&first) = blank.first() {
            found.push(Diagnostic::BlankSeries { name: self.set.series_name(first), others: blank.len() - 1 });
        }
        let has_outliers = self.outliers(measured.iter().copied()).next().is_some();
        if has_outliers || (options.treatment.outliers && !measured.is_empty()) {
            found.push(self.list_outliers(&measured));
            let runs = measured.iter().flat_map(|&series| self.fits[series].outliers.chunk_by(|a, b| a + 1 == *b));
            let longest = runs.map(<[usize]>::len).max().filter(|&length| length > MAX_SPIKE_LENGTH);
            found.extend(longest.map(|length| Diagnostic::LongRunOfOutliers { length }));
        }
        if options.fills_gaps() && options.measurement.blur.is_none() {
            let runaway = measured.iter().find(|&&series| self.runs_away(series));
            found.extend(runaway.map(|&series| Diagnostic::FillRunsAway { name: self.set.series_name(series) }));
        }

        let mut kinds = HashSet::new();
        for &series in &measured {
            for &symptom in self.fits[series].symptoms.iter().filter(|&symptom| kinds.insert(discriminant(symptom))) {
                let is_same_kind = |other: &Symptom| discriminant(other) == discriminant(&symptom);
                let count =
                    measured.iter().filter(|&&other| self.fits[other].symptoms.iter().any(is_same_kind)).count();
                // Among many series that were judged one by one, fewer than a tenth show any symptom by chance.
                let some = (count < measured.len()).then(|| (self.set.series_name(series), count - 1));
                let shape = Shape::series(self.fits[series].denoised.len());
                let keeps_peaks = options.noise_kind(options.strengths[0]) == Noise::Auto
                    && options.regulariser.has_neighbours_in(shape);
                if symptom == Symptom::Spikes && keeps_peaks {
                    found.push(Diagnostic::PeaksKept(some));
                } else if 10 * count >= measured.len() || matches!(symptom, Symptom::Sentinel(_)) {
                    found.push(Diagnostic::Symptom(symptom, some));
                }
            }
        }
        found
    }

    /// Whether the fit leaves the range of the readings by more than the width of that range.
    fn runs_away(&self, series: usize) -> bool {
        let [min, max] = range(self.set.series[series].values.iter().copied());
        let [fit_min, fit_max] = range(self.fits[series].denoised.iter().copied());
        max > min && (min - fit_min).max(fit_max - max) > max - min
    }

    /// Each outlier of these series, as its series and its sample.
    fn outliers(&self, series: impl Iterator<Item = usize>) -> impl Iterator<Item = (usize, usize)> {
        series.flat_map(|series| self.fits[series].outliers.iter().map(move |&sample| (series, sample)))
    }

    fn list_outliers(&self, series: &[usize]) -> Diagnostic {
        let set = &self.set;
        let locate = |(series, sample)| (set.variable_of(series), set.row_number(series, sample));
        let mut rows = Vec::from_iter(self.outliers(series.iter().copied()).map(locate));
        rows.sort_unstable();
        let has_several_variables = series.len() > set.series_per_variable();
        let name = |&(variable, row): &(usize, usize)| {
            if has_several_variables { format!("{row} of {}", set.variable_name(variable)) } else { row.to_string() }
        };
        let listed = rows.iter().take(MAX_LISTED_OUTLIERS).map(name).collect();
        Diagnostic::OutliersLeftOut { count: rows.len(), unit: set.row_word(), listed }
    }

    /// The time by which slopes are given, in the units of the times: a day along dates, and otherwise 1.
    pub fn time_unit(&self) -> f64 {
        let has_dates = self.set.annotations.timeline.as_ref().is_some_and(|timeline| timeline.kind == TimeKind::Date);
        if has_dates { DAY } else { 1.0 }
    }

    /// The highest order of the priors of the fits, unless they are those of a model or a dictionary.
    pub(crate) fn order(&self) -> Option<usize> {
        self.fits.iter().filter_map(|fitted| fitted.prior).map(Prior::order).max()
    }

    /// The table that `--segments` writes.
    pub(crate) fn segments_table(&self, origin: &InputLayout) -> ResultTable {
        let order = self.order().unwrap_or(1);
        let segments = || {
            (0..self.fits.len())
                .flat_map(|series| self.fits[series].segments.iter().map(move |segment| (series, segment)))
        };
        let ends = segments().flat_map(|(series, segment)| [(series, segment.first), (series, segment.last)]);
        let time = self.time_formatter(ends, origin);
        let unit = self.time_unit();
        let mut table = self.empty_table(&["start", "end", "samples", "level", "slope", "curvature"][..3 + order]);
        for (series, segment) in segments() {
            let mut cells = self.key_cells(series);
            cells.extend(row![time(series, segment.first), time(series, segment.last), segment.samples]);
            let derivatives = [segment.level, segment.slope * unit, segment.curvature * unit * unit];
            cells.extend(derivatives[..order].iter().map(|value| format!("{value:?}")));
            table.push(cells);
        }
        table
    }

    /// The table that `--outliers=FILE` writes.
    pub(crate) fn outliers_table(&self, origin: &InputLayout) -> ResultTable {
        let time = self.time_formatter(self.outliers(0..self.fits.len()), origin);
        let mut table = self.empty_table(&["row", "time", "value", "denoised"]);
        for (series, sample) in self.outliers(0..self.fits.len()) {
            let (value, fit) = (self.set.series[series].values[sample], self.fits[series].denoised[sample]);
            let mut cells = self.key_cells(series);
            cells.extend(row![
                self.set.row_number(series, sample),
                time(series, sample),
                format!("{value:?}"),
                format!("{fit:?}")
            ]);
            table.push(cells);
        }
        table
    }

    /// A table with these columns, after those that identify a series.
    fn empty_table(&self, columns: &[&str]) -> ResultTable {
        let keys = if self.set.annotations.groups.is_some() { &["series", "group"][..] } else { &["series"] };
        ResultTable::new(&[keys, columns].concat())
    }

    fn key_cells(&self, series: usize) -> Vec<String> {
        let variable = self.set.variable_of(series);
        let name = self.set.annotations.names.get(variable).cloned().unwrap_or_else(|| (variable + 1).to_string());
        [name].into_iter().chain(self.set.group_label(series).map(String::from)).collect()
    }

    /// A function that gives the time of any of these samples as it was typed, or without a time column its number.
    fn time_formatter(
        &self,
        samples: impl Iterator<Item = (usize, usize)>,
        origin: &InputLayout,
    ) -> impl Fn(usize, usize) -> String {
        let row = |series: usize, sample: usize| self.set.row_number(series, sample) as u32;
        let typed = match self.set.annotations.timeline {
            Some(_) => origin.times_as_typed(&HashSet::from_iter(samples.map(|(series, sample)| row(series, sample)))),
            None => HashMap::new(),
        };
        move |series, sample| typed.get(&row(series, sample)).cloned().unwrap_or_else(|| (sample + 1).to_string())
    }
}
