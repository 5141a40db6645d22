//! The parts around the law: switched outputs, rates, ramps, profiles, interlocks, alarms, feedforward, cascade and schedules.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;
#[allow(dead_code)]
#[path = "../common/modbus_mock.rs"]
mod modbus_mock;
#[allow(dead_code)]
#[path = "../service/rig.rs"]
mod service;

mod alarms;
mod cascade;
mod feedforward;
mod interlocks;
mod live;
mod notify;
mod outputs;
mod profiles;
mod refusals;
mod rig;
mod scenarios;
mod schedule;
mod setpoints;
mod unattended;
