//! Least squares: Levenberg–Marquardt on any function of residuals, and the normal equations of a linear one.

use levenberg_marquardt::{LeastSquaresProblem, LevenbergMarquardt};
use nalgebra::{Cholesky, DMatrix, DVector, Dyn, Owned};
use std::cmp::Ordering;

type Residuals<'a> = &'a dyn Fn(&[f64]) -> Vec<f64>;

pub struct Solution {
    pub x: Vec<f64>,
    /// The sum of squares; infinite if it could not be computed.
    pub cost: f64,
}

/// The local minimum near `start`. Parameters should be of order 1.
pub fn least_squares(residuals: Residuals, start: &[f64], patience: usize) -> Solution {
    let mut problem = Problem {
        residuals,
        x: DVector::zeros(0),
        at_x: DVector::zeros(0),
    };
    problem.set_params(&DVector::from_column_slice(start));
    let solver = LevenbergMarquardt::new()
        .with_ftol(1e-5)
        .with_xtol(1e-7)
        .with_stepbound(0.5)
        .with_scale_diag(false);
    let (problem, _) = solver.with_patience(patience).minimize(problem);
    let cost = problem.at_x.norm_squared();
    Solution {
        x: problem.x.as_slice().to_vec(),
        cost: if cost.is_nan() { f64::INFINITY } else { cost },
    }
}

/// By forward differences from `at_x`.
pub fn jacobian(function: Residuals, x: &[f64], at_x: &[f64]) -> DMatrix<f64> {
    const STEP: f64 = 1e-6;
    let mut matrix = DMatrix::zeros(at_x.len(), x.len());
    for (j, mut column) in matrix.column_iter_mut().enumerate() {
        let mut moved = x.to_vec();
        moved[j] += STEP;
        column
            .iter_mut()
            .zip(function(&moved).iter().zip(at_x))
            .for_each(|(slope, (after, before))| *slope = (after - before) / STEP);
    }
    matrix
}

struct Problem<'a> {
    residuals: Residuals<'a>,
    x: DVector<f64>,
    at_x: DVector<f64>,
}

impl LeastSquaresProblem<f64, Dyn, Dyn> for Problem<'_> {
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, Dyn>;
    type ParameterStorage = Owned<f64, Dyn>;

    fn set_params(&mut self, x: &DVector<f64>) {
        self.at_x = DVector::from_vec((self.residuals)(x.as_slice()));
        self.x = x.clone();
    }

    fn params(&self) -> DVector<f64> {
        self.x.clone()
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        Some(self.at_x.clone())
    }

    fn jacobian(&self) -> Option<DMatrix<f64>> {
        Some(jacobian(
            self.residuals,
            self.x.as_slice(),
            self.at_x.as_slice(),
        ))
        .filter(|j| j.iter().all(|v| v.is_finite()))
    }
}

/// The normal equations of some columns A. The columns are scaled, and a slight ridge keeps them from being singular.
pub struct NormalEquations {
    scale: DVector<f64>,
    factor: Option<Cholesky<f64, Dyn>>,
}

impl NormalEquations {
    pub fn of(columns: &DMatrix<f64>) -> Self {
        const RIDGE: f64 = 1e-12;
        let size = columns.ncols();
        let scale = DVector::from_fn(size, |i, _| columns.column(i).norm().max(1e-75).recip());
        // The factorisation reads only the lower triangle.
        let gram = DMatrix::from_fn(size, size, |i, j| match i.cmp(&j) {
            Ordering::Greater => columns.column(i).dot(&columns.column(j)) * scale[i] * scale[j],
            Ordering::Equal => 1.0 + RIDGE,
            Ordering::Less => 0.0,
        });
        Self {
            scale,
            factor: gram.cholesky(),
        }
    }

    /// The weights with which the columns come nearest to `target`. Going by way of the inverse would leave rounding
    /// errors that swamp a slope by differences.
    pub fn weights(columns: &DMatrix<f64>, target: &DVector<f64>) -> DVector<f64> {
        let Self { scale, factor } = Self::of(columns);
        let moments = columns.tr_mul(target).component_mul(&scale);
        factor.map_or(0.0 * &scale, |factor| {
            factor.solve(&moments).component_mul(&scale)
        })
    }

    /// (AᵀA)⁻¹.
    pub fn inverse(self) -> DMatrix<f64> {
        let scales = &self.scale * self.scale.transpose();
        self.factor.map_or(0.0 * &scales, |factor| {
            factor.inverse().component_mul(&scales)
        })
    }
}
