//! Diagrams with few and with very many slots, against their nodes taken one by one.

#[expect(dead_code, reason = "this file needs only one of the helpers")]
mod common;

use std::f64::consts::FRAC_PI_2;

use common::assert_close;
use qsurrogate_core::Stop;
use qsurrogate_core::circuit::Angle;
use qsurrogate_core::paths::{Block, Diagram, Node};
use qsurrogate_core::simd::Isa;

const LAYERS: u32 = 8;
const POINTS: usize = 9;

/// A layer of `width` nodes for each rotation, in four runs of different kinds.
///
/// The first five layers mix the one before. In the others, a node is the only parent of its cosine
/// child, so that it takes over its slot.
fn layers(width: u32) -> Block {
    let number = |layer: u32, place: u32| 2 + layer * width + place % width;
    let mut nodes = Vec::new();
    for rotation in 0..LAYERS {
        for place in 0..width {
            let (own, other) = match rotation {
                0 => (1, 1),
                1..5 => (number(rotation - 1, place / 2 * 6), number(rotation - 1, 7 * place + 3)),
                _ => (number(rotation - 1, place), number(3, 11 * place)),
            };
            let kinds = [(own, other as i32), (own, -(other as i32)), (own, 0), (0, other as i32)];
            let (cosine, sine) = kinds[(4 * place / width + rotation) as usize % 4];
            nodes.push(Node { rotation, cosine, sine });
        }
    }
    let root =
        |place: u32| (number(LAYERS - 1, place), f64::from(1 + place % 5) / f64::from(width));
    Block { nodes, roots: (0..width).map(root).collect() }
}

fn plain_value(block: &Block, angles: &[f64]) -> f64 {
    let (mut values, waves) = (vec![0.0, 1.0], Vec::from_iter(angles.iter().map(|t| t.sin_cos())));
    for node in &block.nodes {
        let (sin, cos) = waves[node.rotation as usize];
        let sine = values[node.sine.unsigned_abs() as usize] * f64::from(node.sine.signum());
        values.push(cos * values[node.cosine as usize] + sin * sine);
    }
    block.roots.iter().map(|&(root, weight)| weight * values[root as usize]).sum()
}

/// By the shift rule.
fn plain_gradient(block: &Block, point: &[f64]) -> Vec<f64> {
    let shifted = |axis: usize, shift: f64| {
        let mut point = point.to_vec();
        point[axis] += shift;
        plain_value(block, &point)
    };
    let slope = |axis| (shifted(axis, FRAC_PI_2) - shifted(axis, -FRAC_PI_2)) / 2.0;
    (0..point.len()).map(slope).collect()
}

#[test]
fn slots_with_short_and_long_numbers() {
    let (m, stop) = (LAYERS as usize, Stop::default());
    let angles =
        Vec::from_iter((0..LAYERS).map(|j| Angle { axis: Some(j), origin: 0.0, scale: 1.0 }));
    let theta = Vec::from_iter((0..POINTS * m).map(|i| (i * i) as f64 % 2.9));
    for width in [101, 66_001] {
        let block = layers(width);
        let values = Vec::from_iter(theta.chunks(m).map(|point| plain_value(&block, point)));
        let slopes =
            Vec::from_iter(theta.chunks(m).flat_map(|point| plain_gradient(&block, point)));
        let diagram = Diagram::new(m, &angles, vec![block], &stop).unwrap();
        for isa in Isa::available() {
            for points in [1, 3, POINTS] {
                let [mut alone, mut found, mut gradients] =
                    [1, 1, m].map(|n| vec![0.0; points * n]);
                let (theta, both) = (&theta[..points * m], [&mut found[..], &mut gradients]);
                diagram.values(isa, theta, points, &mut alone, &stop).unwrap();
                diagram.values_and_gradients(isa, theta, points, both, &stop).unwrap();
                assert_close(&alone, &values[..points], 1e-12);
                assert_close(&found, &values[..points], 1e-12);
                assert_close(&gradients, &slopes[..points * m], 1e-12);
            }
        }
    }
}
