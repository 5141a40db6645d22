//! What a loop keeps does not grow with time.

use crate::plant::{APPLY, Plant};
use deadtime::{Config, Simulation};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    /// The bytes that this thread has allocated and not freed.
    static HELD: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call is passed on to the system's allocator unchanged.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HELD.set(HELD.get() + layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn a_year_of_steps_and_of_fouling_takes_bounded_memory() {
    const DAY: f64 = 86_400.0;
    let mut plant = Plant::exchanger();
    plant
        .with(APPLY)
        .with("loops.a.sample_time = 2")
        .steps(0.5 * DAY, DAY, 365, 8.0);
    for fortnight in 1..26 {
        let fouling = f64::from(fortnight % 4) / 3.0;
        plant.changes(
            f64::from(fortnight) * 14.0 * DAY,
            1.0 - 0.45 * fouling,
            1.0 + 0.6 * fouling,
        );
    }
    let texts = plant.texts(365.0 * DAY);
    let config = Config::parse(&texts.iter().map(String::as_str).collect::<Vec<_>>()).unwrap();
    let simulation = Simulation::new(&config).unwrap();
    let before = HELD.get();
    let mut most = [0; 2];
    let report = simulation.run(|row| {
        let half = &mut most[usize::from(row.time > 182.0 * DAY)];
        *half = (HELD.get() - before).max(*half);
    });
    let report = serde_json::to_value(report).unwrap();
    let entries = report["journal"].as_array().unwrap();
    let steps = entries
        .iter()
        .filter(|entry| entry["code"] == "adapted")
        .count();
    println!("{most:?} bytes in each half of the year, with {steps} steps of adaptation");
    assert!(steps > 20);
    // The journal and the trend's marks are still filling up.
    assert!(most[1] < 300_000 && most[1] - most[0] < 40_000);
}
