//! A weighted incidence matrix: one atom, and one weight, for each edge.

use super::{Entry, Placement};
use crate::signals::Matrix;

pub(super) struct Graph<'a> {
    pub nodes: usize,
    pub edges: &'a [[usize; 2]],
    pub weights: &'a Matrix,
}

impl Placement for Graph<'_> {
    fn length(&self) -> usize {
        self.nodes
    }

    fn atoms(&self) -> usize {
        self.edges.len()
    }

    fn weights(&self) -> &Matrix {
        self.weights
    }

    fn for_each_entry(&self, visit: &mut dyn FnMut(Entry)) {
        for (edge, &[from, to]) in self.edges.iter().enumerate() {
            visit(Entry { sample: from, atom: edge, weight: edge, sign: -1.0 });
            visit(Entry { sample: to, atom: edge, weight: edge, sign: 1.0 });
        }
    }
}
