//! The files of the dashboard, which are built into the binary.

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Each file has its path, its type and its content.
pub const FILES: &[(&str, &str, &str)] = &[
    (
        "/",
        "text/html; charset=utf-8",
        include_str!("page/index.html"),
    ),
    (
        "/style.css",
        "text/css; charset=utf-8",
        include_str!("page/style.css"),
    ),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/text.js", SCRIPT, include_str!("page/text.js")),
    ("/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/trend.js", SCRIPT, include_str!("page/trend.js")),
    ("/faceplate.js", SCRIPT, include_str!("page/faceplate.js")),
    ("/alarms.js", SCRIPT, include_str!("page/alarms.js")),
    ("/health.js", SCRIPT, include_str!("page/health.js")),
    ("/profile.js", SCRIPT, include_str!("page/profile.js")),
    ("/tuning.js", SCRIPT, include_str!("page/tuning.js")),
    ("/timing.js", SCRIPT, include_str!("page/timing.js")),
];
