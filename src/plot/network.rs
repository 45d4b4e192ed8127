//! Draws a weighted graph as dots and lines.
//!
//! The layout minimises the stress `Σ (‖xₐ − x_b‖ − d)² / d²` over all pairs of nodes, where `d` is the number of edges
//! on the shortest path between them. It moves one pair at a time, with a step that decays exponentially (Zheng et al.
//! 2019).

use std::collections::VecDeque;

use super::canvas::{Align, Canvas, Colour, INK, LABEL_SIZE, Point, Rect};
use crate::signals::{largest_magnitude, range};

/// The number of passes of the layout over all pairs of nodes. It is a heuristic, and affects only the picture.
const LAYOUT_PASSES: i32 = 40;
/// In a graph of more nodes than this, discs that can hold the nodes' numbers would hide the edges.
const MAX_NUMBERED_NODES: usize = 100;
const EDGE_COLOUR: Colour = [0, 114, 178];

pub(crate) struct Network {
    pub title: String,
    pub nodes: usize,
    pub edges: Vec<[usize; 2]>,
    pub weights: Vec<f64>,
}

impl Network {
    /// The number of edges on the shortest path from `source` to each node, by breadth-first search. A node that cannot
    /// be reached counts as a little farther than all that can, which keeps the components of a graph close together.
    fn hops_from(neighbours: &[Vec<usize>], source: usize) -> Vec<f64> {
        let mut hops = vec![f64::INFINITY; neighbours.len()];
        let mut queue = VecDeque::from([source]);
        hops[source] = 0.0;
        while let Some(node) = queue.pop_front() {
            for &next in &neighbours[node] {
                if hops[next].is_infinite() {
                    hops[next] = hops[node] + 1.0;
                    queue.push_back(next);
                }
            }
        }
        let unreachable = hops.iter().filter(|hops| hops.is_finite()).fold(0.0, |max: f64, &hops| max.max(hops)) + 2.0;
        hops.into_iter().map(|hops| hops.min(unreachable)).collect()
    }

    fn layout(&self) -> Vec<Point> {
        let mut neighbours = vec![Vec::new(); self.nodes];
        for &[a, b] in &self.edges {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        // A spiral that turns by the golden angle, 2.4 radians, spreads the nodes evenly without random numbers.
        let spiral = |node: usize| [f64::cos, f64::sin].map(|wave| (node as f64).sqrt() * wave(2.4 * node as f64));
        let mut positions: Vec<Point> = (0..self.nodes).map(spiral).collect();
        for pass in 0..LAYOUT_PASSES {
            let progress = f64::from(pass) / f64::from(LAYOUT_PASSES - 1);
            let step = 4.0 * self.nodes as f64 * (0.02 / self.nodes as f64).powf(progress);
            for a in 0..self.nodes {
                for (b, hops) in Self::hops_from(&neighbours, a).into_iter().enumerate().filter(|&(b, _)| b != a) {
                    let offset = [0, 1].map(|axis| positions[a][axis] - positions[b][axis]);
                    let distance = offset[0].hypot(offset[1]).max(1e-9);
                    let pull = (step / (hops * hops)).min(1.0) * (distance - hops) / (2.0 * distance);
                    for axis in [0, 1] {
                        positions[a][axis] -= pull * offset[axis];
                        positions[b][axis] += pull * offset[axis];
                    }
                }
            }
        }
        positions
    }

    pub(super) fn draw(&self, canvas: &mut Canvas, area: Rect) {
        let plot = area.inset([7.0; 4]);
        let positions = self.layout();
        let ranges = [0, 1].map(|axis| range(positions.iter().map(|position| position[axis])));
        let centre = |node: usize| {
            let [across, up] = [0, 1].map(|axis| {
                let [low, high] = ranges[axis];
                (positions[node][axis] - low) / (high - low).max(1e-9)
            });
            plot.point(across, up)
        };
        let is_numbered = self.nodes <= MAX_NUMBERED_NODES;
        let max_weight = largest_magnitude(&self.weights).max(f64::MIN_POSITIVE);
        let width_range = if is_numbered { 2.2 } else { 0.8 };
        for (&[a, b], weight) in self.edges.iter().zip(&self.weights) {
            canvas.line([centre(a), centre(b)], EDGE_COLOUR, 0.25 + weight.abs() / max_weight * width_range);
        }
        for node in 0..self.nodes {
            canvas.dot(centre(node), INK, if is_numbered { 6.5 } else { 1.2 });
            if is_numbered {
                canvas.dot(centre(node), [255; 3], 6.0);
                canvas.text(centre(node), &node.to_string(), LABEL_SIZE, Align::Middle);
            }
        }
    }
}
