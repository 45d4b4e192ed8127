//! Random geometric graphs, and signals that are constant on their regions.

use rand::RngExt;

use crate::random::Random;

/// Each point is joined to this many of its nearest.
const NEIGHBOURS: usize = 2;
const NODES_PER_REGION: usize = 12;

#[derive(Clone, Debug)]
pub(super) struct GeometricGraph {
    pub edges: Vec<[usize; 2]>,
    neighbours: Vec<Vec<usize>>,
}

impl GeometricGraph {
    /// Random points in a square, joined to their nearest neighbours and by their shortest spanning
    /// tree, which keeps the graph in one piece. That makes about 1.4 edges a node.
    pub fn new(nodes: usize, random: &mut Random) -> Self {
        let points: Vec<[f64; 2]> = (0..nodes).map(|_| [random.random(), random.random()]).collect();
        let distance = |a: usize, b: usize| crate::signals::squared_distance(&points[a], &points[b]);
        let mut edges = Vec::new();
        for a in 0..nodes {
            let mut others: Vec<usize> = (0..nodes).filter(|&b| b != a).collect();
            others.select_nth_unstable_by(NEIGHBOURS, |&b, &c| distance(a, b).total_cmp(&distance(a, c)));
            edges.extend(others[..NEIGHBOURS].iter().map(|&b| [a.min(b), a.max(b)]));
        }
        // Prim's algorithm: each node outside the tree, with its nearest node inside.
        let mut outside: Vec<[usize; 2]> = (1..nodes).map(|node| [node, 0]).collect();
        let length = |[a, b]: [usize; 2]| distance(a, b);
        while let Some(closest) = (0..outside.len()).min_by(|&i, &j| length(outside[i]).total_cmp(&length(outside[j])))
        {
            let [joined, anchor] = outside.swap_remove(closest);
            edges.push([joined.min(anchor), joined.max(anchor)]);
            outside
                .iter_mut()
                .filter(|link| distance(link[0], joined) < length(**link))
                .for_each(|link| link[1] = joined);
        }
        edges.sort_unstable();
        edges.dedup();
        let mut neighbours = vec![Vec::new(); nodes];
        for &[a, b] in &edges {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        Self { edges, neighbours }
    }

    /// Regions start at random nodes, and grow along one random edge at a time until they meet.
    pub fn paint_regions(&self, signal: &mut [f64], highest: f64, random: &mut Random) {
        let sources = rand::seq::index::sample(random, signal.len(), (signal.len() / NODES_PER_REGION).max(2));
        let mut frontier: Vec<(usize, f64)> = Vec::new();
        let mut painted = vec![false; signal.len()];
        let mut paint = |node: usize, level: f64, frontier: &mut Vec<(usize, f64)>| {
            if !std::mem::replace(&mut painted[node], true) {
                signal[node] = level;
                frontier.extend(self.neighbours[node].iter().map(|&next| (next, level)));
            }
        };
        sources.iter().for_each(|node| paint(node, highest * random.random::<f64>(), &mut frontier));
        while !frontier.is_empty() {
            let (node, level) = frontier.swap_remove(random.random_range(0..frontier.len()));
            paint(node, level, &mut frontier);
        }
    }
}
