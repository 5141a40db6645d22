//! The man pages and shell completions in `packaging/` are made from the command line's own help.

use super::Cli;
use clap::CommandFactory;
use clap_complete::Shell;
use std::{fs, path::Path};

#[test]
fn are_up_to_date() {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let mut files = Vec::new();
    let subcommands = command
        .get_subcommands()
        .flat_map(|sub| [sub].into_iter().chain(sub.get_subcommands()));
    for page in [&command].into_iter().chain(subcommands) {
        let source = format!("deadtime {}", env!("CARGO_PKG_VERSION"));
        let man = clap_mangen::Man::new(page.clone()).source(source);
        let mut text = Vec::new();
        man.render(&mut text).unwrap();
        files.push((format!("man/{}", man.get_filename()), text));
    }
    for (shell, name) in [
        (Shell::Bash, "deadtime"),
        (Shell::Zsh, "_deadtime"),
        (Shell::Fish, "deadtime.fish"),
    ] {
        let mut text = Vec::new();
        clap_complete::generate(shell, &mut command, "deadtime", &mut text);
        files.push((format!("completions/{name}"), text));
    }
    for (name, text) in files {
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("packaging")
            .join(&name);
        if std::env::var_os("UPDATE_MANUALS").is_some() {
            fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| fs::write(&path, &text))
                .unwrap();
        }
        assert!(
            fs::read(&path).is_ok_and(|found| found == text),
            "{name} is stale; run UPDATE_MANUALS=1 cargo test --lib manuals"
        );
    }
}
