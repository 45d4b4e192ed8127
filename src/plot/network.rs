//! A graph as dots and lines.

use super::canvas::{Align, Canvas, INK, Point, Rect};
use crate::signals::largest_magnitude;

pub(crate) struct Network {
    pub title: String,
    pub nodes: usize,
    pub edges: Vec<[usize; 2]>,
    pub weights: Vec<f64>,
}

impl Network {
    /// The number of edges between `source` and every node; more than any path has, if there is none.
    fn hops_from(neighbours: &[Vec<usize>], source: usize) -> Vec<f64> {
        let mut hops = vec![f64::INFINITY; neighbours.len()];
        let mut queue = std::collections::VecDeque::from([source]);
        hops[source] = 0.0;
        while let Some(node) = queue.pop_front() {
            for &next in &neighbours[node] {
                if hops[next].is_infinite() {
                    hops[next] = hops[node] + 1.0;
                    queue.push_back(next);
                }
            }
        }
        let apart = hops.iter().filter(|hops| hops.is_finite()).fold(0.0, |most: f64, &hops| most.max(hops)) + 2.0;
        hops.into_iter().map(|hops| hops.min(apart)).collect()
    }

    /// Moves each pair of nodes towards its distance in the graph, ever more gently (Zheng et al. 2019).
    fn layout(&self) -> Vec<Point> {
        const ROUNDS: i32 = 40;
        let mut neighbours = vec![Vec::new(); self.nodes];
        for &[a, b] in &self.edges {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        let spiral = |node: usize| [f64::cos, f64::sin].map(|wave| (node as f64).sqrt() * wave(2.4 * node as f64));
        let mut places: Vec<Point> = (0..self.nodes).map(spiral).collect();
        for round in 0..ROUNDS {
            let strength =
                4.0 * self.nodes as f64 * (0.02 / self.nodes as f64).powf(f64::from(round) / f64::from(ROUNDS - 1));
            for a in 0..self.nodes {
                for (b, hops) in Self::hops_from(&neighbours, a).into_iter().enumerate().filter(|&(b, _)| b != a) {
                    let offset = [0, 1].map(|axis| places[a][axis] - places[b][axis]);
                    let distance = offset[0].hypot(offset[1]).max(1e-9);
                    let pull = (strength / (hops * hops)).min(1.0) * (distance - hops) / (2.0 * distance);
                    for axis in [0, 1] {
                        places[a][axis] -= pull * offset[axis];
                        places[b][axis] += pull * offset[axis];
                    }
                }
            }
        }
        places
    }

    pub(super) fn draw(&self, canvas: &mut Canvas, area: Rect) {
        let (plot, places) = (area.inset([24.0, 44.0, 24.0, 24.0]), self.layout());
        let range = |axis: usize| {
            places.iter().fold((f64::MAX, f64::MIN), |(low, high), place| (low.min(place[axis]), high.max(place[axis])))
        };
        let ranges = [range(0), range(1)];
        let place = |node: usize| {
            let [across, up] =
                [0, 1].map(|axis| (places[node][axis] - ranges[axis].0) / (ranges[axis].1 - ranges[axis].0).max(1e-9));
            plot.at(across, up)
        };
        let (heaviest, numbered) = (largest_magnitude(&self.weights).max(f64::MIN_POSITIVE), self.nodes <= 100);
        for (&[a, b], weight) in self.edges.iter().zip(&self.weights) {
            canvas.line(
                [place(a), place(b)],
                [0, 114, 178],
                0.3 + weight.abs() / heaviest * if numbered { 3.0 } else { 1.2 },
            );
        }
        for node in 0..self.nodes {
            canvas.dot(place(node), INK, if numbered { 8.0 } else { 1.8 });
            if numbered {
                canvas.dot(place(node), [255; 3], 7.25);
                canvas.text(place(node), &node.to_string(), 8.5, Align::Middle);
            }
        }
        canvas.caption([area.left + area.width / 2.0, area.top + 16.0], &self.title, area.width - 20.0, Align::Middle);
    }
}
