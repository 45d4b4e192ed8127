//! A weighted incidence matrix: one atom, and one weight, for each edge.

use super::sparse::{self, SparseKernel};
use super::{BoundOperator, Entry, Kernel};
use crate::signals::Matrix;

pub(super) struct Graph<'a> {
    pub nodes: usize,
    pub edges: &'a [[usize; 2]],
    pub weights: &'a Matrix,
}

impl Graph<'_> {
    fn incidence(&self) -> Vec<Entry> {
        let ends = |(edge, &[from, to]): (usize, &[usize; 2])| {
            [(from, -1.0), (to, 1.0)].map(|(sample, sign)| Entry { sample, atom: edge, weight: edge, sign })
        };
        self.edges.iter().enumerate().flat_map(ends).collect()
    }
}

impl BoundOperator for Graph<'_> {
    fn length(&self) -> usize {
        self.nodes
    }

    fn atoms(&self) -> usize {
        self.edges.len()
    }

    fn weights(&self) -> &Matrix {
        self.weights
    }

    fn entries(&self) -> Option<Vec<Entry>> {
        Some(self.incidence())
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(SparseKernel::new(&self.incidence(), self.weights, [self.nodes, self.atoms()]))
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(SparseKernel::new(&self.incidence(), self.weights, [self.nodes, self.atoms()]))
    }

    fn squared_norm_bound(&self, carried: &mut Vec<f64>) -> f64 {
        sparse::squared_norm_bound(&self.incidence(), self.weights, [self.nodes, self.atoms()], carried)
    }

    fn mass(&self) -> f64 {
        2.0 * self.weights.abs().sum()
    }
}
