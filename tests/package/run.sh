#!/bin/bash
# Packs the dev-profile binary, and checks the package and its units. Nothing is installed on this machine.
#
# Needs cargo-deb on PATH, and Debian's dpkg-dev, lintian and systemd; for the guest also mosquitto,
# mosquitto-clients, mbpoll and openssl.
# RT_GUEST names a script, called as `SCRIPT PACKAGE.deb CHECK`, that boots Debian's PREEMPT_RT kernel with systemd,
# installs the package from /package.deb, runs CHECK as root, and fails if that does.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
package=$work/deadtime.deb

echo "== the package"
# As the tests build it, which saves building it again with other features of its dependencies.
cargo test --locked --quiet --no-run
# cargo-deb wants a release build, so the binary stands in for one in a target folder of its own.
install -D "${CARGO_TARGET_DIR:-target}/debug/deadtime" "$work/target/release/deadtime"
CARGO_TARGET_DIR=$work/target cargo deb --no-build --fast --output "$package"

echo "== lintian"
lintian --fail-on error "$package"

echo "== exposure, at most 2.5"
dpkg-deb --extract "$package" "$work/files"
for unit in deadtime.service deadtime@.service; do
  systemd-analyze security --offline=true --threshold=25 "$work/files/lib/systemd/system/$unit" | tail -n 1
done

echo "== the service on PREEMPT_RT"
if [ -z "${RT_GUEST:-}" ]; then
  echo "SKIPPED: RT_GUEST names no script that boots a guest"
  exit 0
fi
began=$SECONDS
# The guest has no network, so the peers travel with their libraries in the script that it runs.
mapfile -t files < <(command -v mosquitto mosquitto_passwd mosquitto_pub mosquitto_sub mbpoll openssl)
mapfile -t libraries < <(ldd "${files[@]}" | awk '$2 == "=>" { print $3 }' | sort -u)
{
  echo "base64 -d <<'FILES' | tar -xz -C / --skip-old-files --keep-directory-symlink"
  tar -chz --hard-dereference -C / "${files[@]#/}" "${libraries[@]#/}" | base64
  echo FILES
  cat tests/package/guest.sh
} > "$work/check"
"$RT_GUEST" "$package" "$work/check"
echo "the guest took $((SECONDS - began)) s"
