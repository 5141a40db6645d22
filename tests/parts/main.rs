//! The parts around the law: switched outputs, rates, ramps, profiles, interlocks, alarms, feedforward, cascade, schedules,
//! cooling, pacing, caps, zones and sensors.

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
mod caps;
mod cascade;
mod cooling;
mod feedforward;
mod interlocks;
mod live;
mod notify;
mod outputs;
mod pacing;
mod profiles;
mod refusals;
mod remote;
mod rig;
mod scenarios;
mod schedule;
mod sensors;
mod setpoints;
mod unattended;
mod zones;
