//! The papers' examples as shipped.

use crate::common::simulate;

#[test]
fn every_example_meets_its_expectations() {
    let files = std::fs::read_dir(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/config/scenarios/papers"
    ))
    .unwrap();
    let paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    assert!(paths.len() >= 5);
    for path in paths {
        let report = simulate(&[&std::fs::read_to_string(&path).unwrap()]).report;
        let verdicts = report["expectations"].as_array().unwrap();
        let failed: Vec<_> = verdicts
            .iter()
            .filter(|verdict| verdict["passed"] == false)
            .collect();
        assert!(
            !verdicts.is_empty() && report["passed"] == true,
            "{}: {failed:?}",
            path.display()
        );
    }
}
