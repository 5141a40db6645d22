#!/bin/bash
# Packs the dev-profile binary, and checks the package and its units. Nothing is installed on this machine.
#
# Needs cargo-deb on PATH, and Debian's dpkg-dev, lintian and systemd; for the guest also mosquitto,
# mosquitto-clients, mbpoll, openssl, libcomedi0, kmod, make and linux-headers-rt-amd64.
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
# The guest has no network and few modules, so what it needs travels in the script that it runs.
kernel=$(apt-cache depends linux-image-rt-amd64 | awk '/Depends/ { print $2; exit }')
release=${kernel#linux-image-}
(cd "$work" && apt-get -qq download "$kernel" 2> /dev/null && dpkg -x "$kernel"_*.deb kernel)
depmod -b "$work/kernel" "$release"
mapfile -t modules < <(
  modprobe -d "$work/kernel" -S "$release" --show-depends -a comedi_test comedi_parport i2c-stub i2c-dev lm75 ti-ads1015 ds4424 |
    awk '$1 == "insmod" { sub(".*/kernel/lib/", "lib/", $2); print $2 }' | sort -u
)
cp -r tests/package/board "$work/"
make --silent -C "/usr/src/linux-headers-$release" M="$work/board" modules
mapfile -t programs < <(command -v mosquitto mosquitto_passwd mosquitto_pub mosquitto_sub mbpoll openssl comedi_config depmod modprobe insmod)
mapfile -t libraries < <(ldd "${programs[@]}" | awk '$2 == "=>" { print $3 }' | sort -u)
{
  echo "base64 -d <<'FILES' | tar -xz -C / --skip-old-files --keep-directory-symlink"
  tar -chz --hard-dereference -C / "${programs[@]#/}" "${libraries[@]#/}" -C "$work/kernel" "${modules[@]}" \
    -C "$work" board/board.ko -C "$PWD/tests/package" kernel_io.sh | base64
  echo FILES
  cat tests/package/guest.sh
} > "$work/check"
"$RT_GUEST" "$package" "$work/check"
echo "the guest took $((SECONDS - began)) s"
