//! A problem's measurement, with its type erased, once the measurements are known.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use super::weighted::{ensure_weights, ensure_weights_fit};
use super::within::ensure_range;
use super::{DataTerm, Identity, Measurement, Spectrum};
use crate::error::{Result, ensure};
use crate::linear::{BoxedLinear, Linear, ensure_adjoint, from_products, squared_norm_of};
use crate::random::{Purpose, normals, stream};
use crate::scalar::{Directed, Dual, Scalar};
use crate::signals::{Shape, Signals};
use crate::simd::Number;

pub(crate) trait AnyMeasurement: Send + Sync {
    fn shape_behind(&self, measured: Shape) -> Result<Shape>;
    fn shape_of(&self, signal: Shape) -> Result<Shape>;
    fn on_floats(&self, shape: Shape, values: usize) -> BoxedLinear<'_, f64>;
    fn on_duals(&self, shape: Shape, values: usize) -> BoxedLinear<'_, Dual>;
    fn on_directed(&self, shape: Shape, values: usize) -> BoxedLinear<'_, Directed>;
    fn is_direct(&self) -> bool;
    fn weights(&self) -> Option<&Signals>;
    fn limits(&self) -> [f64; 2];
    fn norm(&self) -> Option<f64>;
    fn curvature(&self, shape: Shape) -> Option<Arc<Spectrum>>;

    /// Whether it is the paper's, and so needs no test.
    fn is_plain(&self) -> bool;
}

fn products<S: Scalar>(measurement: &impl Measurement, shape: Shape, values: usize) -> BoxedLinear<'_, S> {
    from_products(
        [values, shape.size()],
        measurement,
        move |measurement, signal, measured| measurement.apply(shape, signal, measured),
        move |measurement, measured, signal| measurement.adjoint(shape, measured, signal),
    )
}

impl<M: Measurement> AnyMeasurement for M {
    fn shape_behind(&self, measured: Shape) -> Result<Shape> {
        self.signal_shape(measured)
    }

    fn shape_of(&self, signal: Shape) -> Result<Shape> {
        self.measured_shape(signal)
    }

    fn on_floats(&self, shape: Shape, values: usize) -> BoxedLinear<'_, f64> {
        products(self, shape, values)
    }

    fn on_duals(&self, shape: Shape, values: usize) -> BoxedLinear<'_, Dual> {
        products(self, shape, values)
    }

    fn on_directed(&self, shape: Shape, values: usize) -> BoxedLinear<'_, Directed> {
        products(self, shape, values)
    }

    fn is_direct(&self) -> bool {
        self.is_identity()
    }

    fn weights(&self) -> Option<&Signals> {
        self.sample_weights()
    }

    fn limits(&self) -> [f64; 2] {
        self.range()
    }

    fn norm(&self) -> Option<f64> {
        self.known_norm()
    }

    fn curvature(&self, shape: Shape) -> Option<Arc<Spectrum>> {
        self.spectrum(shape)
    }

    fn is_plain(&self) -> bool {
        (self as &dyn Any).is::<Identity>()
    }
}

pub(crate) struct BoundMeasurement<'a> {
    measurement: &'a dyn AnyMeasurement,
    /// The signals' shape, and the number of values measured of each.
    pub shape: Shape,
    values: usize,
    weights: Option<Cow<'a, Signals>>,
    /// A bound on `‖A‖₂²`, unless `A = I`.
    pub squared_norm: Option<f64>,
    spectrum: Option<Arc<Spectrum>>,
}

impl<'a> BoundMeasurement<'a> {
    pub fn new(measurement: &'a dyn AnyMeasurement, measured: &Signals) -> Result<Self> {
        let (shape, values) = (measurement.shape_behind(measured.shape())?, measured.length());
        let weights = measurement.weights().map(Cow::Borrowed);
        let mut forward = Self { measurement, shape, values, weights, squared_norm: None, spectrum: None };
        if measurement.is_plain() {
            return Ok(forward);
        }
        ensure!(
            shape.size() > 0 && measurement.shape_of(shape)? == measured.shape(),
            "the measurement's `measured_shape` does not undo its `signal_shape`; write both"
        );
        ensure_range(measurement.limits())?;
        if let Some(weights) = measurement.weights() {
            ensure_weights(weights)?;
            ensure_weights_fit(weights, measured)?;
        }
        let a = measurement.on_floats(shape, values);
        if measurement.is_direct() {
            let noise = normals(shape.size(), &mut stream(0, Purpose::Probe, 0));
            ensure!(a.apply(&noise) == noise, "the measurement's `is_identity` is true, but it is not; leave that out");
        } else {
            if measurement.norm().is_none() {
                ensure_adjoint(&*a, [values, shape.size()], "measurement", ["apply", "adjoint"])?;
            }
            let bound = measurement.norm().map_or_else(|| squared_norm_of(&*a, values), |norm| norm * norm);
            ensure!(
                (1e-200..=1e200).contains(&bound),
                "the measurement's norm is {:e}; scale it so that its entries are nearer to 1",
                bound.sqrt()
            );
            forward.squared_norm = Some(bound);
            forward.spectrum = forward.weights.is_none().then(|| measurement.curvature(shape)).flatten();
        }
        Ok(forward)
    }

    pub fn on_floats(&self) -> BoxedLinear<'a, f64> {
        self.measurement.on_floats(self.shape, self.values)
    }

    pub fn on_duals(&self) -> BoxedLinear<'a, Dual> {
        self.measurement.on_duals(self.shape, self.values)
    }

    pub fn on_directed(&self) -> BoxedLinear<'a, Directed> {
        self.measurement.on_directed(self.shape, self.values)
    }

    /// The misfit of one signal to its measurements `y`. `a` is [`Self::on_floats`] or its like.
    pub fn data_term<'s, S: Number>(&'s self, a: &'s dyn Linear<S>, y: Vec<S>, signal: usize) -> DataTerm<'s, S> {
        let weights = self.weights.as_ref().map(|weights| weights.signal(signal % weights.count()));
        DataTerm::new(a, self.squared_norm, self.spectrum.as_deref(), y, weights, self.measurement.limits())
    }

    /// For some of the signals.
    pub fn select(&self, signals: &[usize]) -> Self {
        let select = |weights: &Cow<'a, Signals>| match weights.count() {
            1 => weights.clone(),
            _ => Cow::Owned(weights.select(signals)),
        };
        Self { weights: self.weights.as_ref().map(select), spectrum: self.spectrum.clone(), ..*self }
    }
}
