//! `cosparse sweep`

use std::ops::ControlFlow;
use std::path::PathBuf;

use super::console::{ProgressDisplay, print, tell};
use crate::error::Result;
use crate::experiment::Sweep;

const EXAMPLES: &str = "\
Examples:
  cosparse sweep plan.toml
  cosparse sweep plan.toml --shard $SLURM_ARRAY_TASK_ID/8
  cosparse sweep plan.toml --merge

A plan lists the values of signals and sigma, and if you like of recipe, mode, constraint and seed:
  signals = [\"steps\", \"two-level\"]
  sigma = [0.5, 1.0]
  recipe = [\"fast\", \"paper\"]
  seed = [0, 1, 2]

Finished runs are kept, so the same command takes up a sweep that was stopped.";

/// Run a grid of training runs, and merge their results
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A TOML file
    plan: PathBuf,
    /// The folder for the results [default: the plan's name, ending in .results]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Do only the Ith of N shares of the runs. I may count from 0 or from 1
    #[arg(long, value_name = "I/N", value_parser = shard, conflicts_with = "merge")]
    shard: Option<(usize, usize)>,
    /// Run nothing, and merge the finished runs, naming any that is missing
    #[arg(long)]
    merge: bool,
}

/// Shard N is shard 0, so job arrays 0 to N − 1 and 1 to N both cover every run once.
fn shard(text: &str) -> std::result::Result<(usize, usize), String> {
    let parsed = text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
    parsed.filter(|&(index, count)| count > 0 && index <= count).ok_or("give I/N with I at most N, such as 2/8".into())
}

pub(super) fn run(Arguments { plan, out, shard, merge }: Arguments) -> Result<()> {
    let folder = out.unwrap_or_else(|| plan.with_extension("results"));
    let sweep = Sweep::load(&plan, &folder)?;
    if !merge {
        sweep.prepare()?;
        let (names, (index, count)) = (sweep.names(), shard.unwrap_or((0, 1)));
        let pending: Vec<usize> = sweep.pending().into_iter().filter(|run| run % count == index % count).collect();
        tell(format!("{} of the plan's {} runs to do here", pending.len(), names.len()));
        let progress = ProgressDisplay::new();
        for (done, &run) in pending.iter().enumerate() {
            let result = sweep.execute(run, |share| {
                progress.show(&names[run], (done as f64 + share) / pending.len() as f64);
                ControlFlow::Continue(())
            })?;
            sweep.store(run, &result)?;
        }
    }
    if shard.is_some() {
        tell("this shard is done; when all are, merge them with --merge".into());
        return Ok(());
    }
    print(format!("{}\nTables and the figure are in {}\n", sweep.merge()?, folder.display()))
}
