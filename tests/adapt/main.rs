//! A loop that stays tuned: learning from ordinary operation, stiction and health.

#[path = "../common/mod.rs"]
mod common;

mod health;
mod learning;
mod memory;
mod parts;
mod plant;
mod stiction;
mod trial;
