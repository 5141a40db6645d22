//! The methods of the five papers against their published or recomputed values, and the
//! oscillation watch. `docs/methods.md` lists the figures and the errata.

#[path = "../common/mod.rs"]
mod common;

mod arousi;
mod hung;
mod kaya;
mod liu_gao;
mod rig;
mod robustness;
mod scenarios;
mod watch;
