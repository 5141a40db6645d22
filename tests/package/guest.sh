#!/bin/bash
# Checks the installed service. It runs as root in a throwaway guest, and edits /etc there: see run.sh.
# The guest may be emulated and slow, so it waits for conditions and measures no time.
set -eEuo pipefail
[ -f /package.deb ] || { echo "this is for the guest that run.sh boots" >&2; exit 2; }
export SYSTEMD_PAGER='' SYSTEMD_COLORS=0
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND"; journalctl -n 60 -u "deadtime*" -u emulator' ERR

step() { echo "[$SECONDS s] $*"; }
property() { systemctl show --value -p "$2" "$1"; }
bench() { deadtime ctl --socket /run/deadtime-bench/control.sock "$@"; }

# says PATTERN COMMAND...
says() {
  local said
  said=$("${@:2}" 2>&1) || true
  grep -Eq -- "$1" <<< "$said" || { echo "no '$1' from ${*:2}: $said"; return 1; }
}

eventually() {
  local deadline=$((SECONDS + 90))
  until "$@" > /dev/null 2>&1; do
    ((SECONDS < deadline)) || { "$@"; return; }
    sleep 0.3
  done
}

# Whether the emulated device's holding register 0 has this value, by a Modbus TCP request of our own.
heater_is() {
  local reply
  reply=$({ printf '\0\1\0\0\0\6\1\3\0\0\0\1' >&3 && timeout 10 od -An -tu1 -N11 <&3; } 3<> /dev/tcp/127.0.0.1/5020)
  read -ra reply <<< "$reply"
  ((${#reply[@]} == 11 && reply[9] * 256 + reply[10] == $1))
}

step "the kernel is PREEMPT_RT, and installing has started nothing"
says PREEMPT_RT uname -v
says '^inactive' systemctl is-active deadtime

step "it starts with no editing, and is ready"
systemctl start deadtime
says 'oven +auto' deadtime ctl status
says '^notify' property deadtime Type
says '^running' property deadtime SubState
says '^oven: auto' property deadtime StatusText

step "not root, SCHED_FIFO, memory locked"
pid=$(property deadtime MainPID)
says '^deadtime$' ps -o user= -p "$pid"
says '^CapEff:\s+0+2400$' cat "/proc/$pid/status"
says 'FF +80 +control' ps -L -o cls=,rtprio=,comm= -p "$pid"
says '^VmLck:\s+[1-9][0-9]{3,} kB' cat "/proc/$pid/status"
says '^660 deadtime' stat -c '%a %G' /dev/cpu_dma_latency

step "a member of the group may use ctl, and nobody else"
says 'oven +auto' setpriv --reuid=nobody --regid=nogroup --groups=deadtime deadtime ctl status
says 'join the group' setpriv --reuid=nobody --regid=nogroup --clear-groups deadtime ctl status

step "reload takes an edit, and refuses a bad file"
sed -i 's/^setpoint = 60/setpoint = 55/' /etc/deadtime/deadtime.toml
systemctl reload deadtime
says '"setpoint": 55' deadtime ctl status --json
echo 'nonsense' >> /etc/deadtime/deadtime.toml
says 'failed' systemctl reload deadtime
sed -i '$d' /etc/deadtime/deadtime.toml
says "^$pid$" property deadtime MainPID

step "the journal has fields and priorities"
eventually says 'the setpoint is 55' journalctl -u deadtime LOOP=oven PRIORITY=6
eventually says 'nothing was reloaded' journalctl -u deadtime PRIORITY=4

step "an instance serves Modbus on port 502, and finds a late broker, with TLS and a password"
cat > /etc/deadtime/joined.toml <<'TOML'
plants.oven = { gain = 1, lags = [20], dead_time = 5, ambient = 20 }
loops.oven = { sample_time = 1, setpoint = 60, mode = "manual" }
modbus_server = { listen = "127.0.0.1:502", writable = true }
mqtt = { broker = "localhost", writable = true, ca_file = "ca.pem", username = "oven", password_file = "mqtt.password" }
TOML
echo '127.0.0.1 localhost' >> /etc/hosts
echo secret | install -m 640 -g deadtime /dev/stdin /etc/deadtime/mqtt.password
certify() { openssl req -config /dev/null -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "$@" 2> /dev/null; }
certify -subj /CN=ca -keyout /ca.key -out /etc/deadtime/ca.pem -addext basicConstraints=CA:TRUE
certify -subj /CN=broker -keyout /broker.key -out /broker.pem -CA /etc/deadtime/ca.pem -CAkey /ca.key -addext subjectAltName=DNS:localhost
mosquitto_passwd -c -b /passwords oven secret
printf 'user root\nlistener 8883 127.0.0.1\ncertfile /broker.pem\nkeyfile /broker.key\npassword_file /passwords\n' > /mosquitto.conf
broker=(-h localhost -p 8883 --cafile /etc/deadtime/ca.pem -u oven -P secret)
systemctl start deadtime@joined
systemd-run --quiet --unit=broker mosquitto -c /mosquitto.conf
mbpoll -1 -0 -o 10 -B -t 4:float -r 2 127.0.0.1 70 > /dev/null
eventually says '"setpoint":70' mosquitto_sub "${broker[@]}" -t deadtime/oven/state -C 1 -W 10
command_arrives() {
  mosquitto_pub "${broker[@]}" -t deadtime/oven/setpoint/set -m 45
  says '\s45$' mbpoll -1 -0 -o 10 -B -t 4:float -r 2 127.0.0.1
}
eventually command_arrives
systemctl stop deadtime@joined
eventually says '^offline$' mosquitto_sub "${broker[@]}" -t deadtime/status -C 1 -W 10
systemctl stop broker

# shellcheck source=tests/package/kernel_io.sh
source /kernel_io.sh

step "an instance of the template drives an emulated device"
cat > /etc/deadtime/bench.toml <<'TOML'
devices.daq = { kind = "modbus-tcp", address = "127.0.0.1:5020", timeout = "2s" }
plants.oven = { gain = 1, lags = [20], dead_time = 5, ambient = 20 }
notify.command = ["/bin/bash", "-c", ": <> /dev/tcp/127.0.0.1/5020 && grep -h -e CapEff -e code /proc/self/status - >> $STATE_DIRECTORY/told"]
[loops.oven]
sample_time = "500ms"
mode = "manual"
alarms.warm = { kind = "high", level = 10 }
input = { device = "daq", channel = "input:0", raw = [0, 10000], range = [0, 100], hold = "60s" }
output = { device = "daq", channel = "holding:0", raw = [0, 10000], range = [0, 100], safe = 12.5 }
TOML
# A longer pause before the restart, in which only `deadtime safe` can have written to the device.
mkdir /etc/systemd/system/deadtime@bench.service.d
printf '[Service]\nRestartSec=10\n' > /etc/systemd/system/deadtime@bench.service.d/pause.conf
systemd-run --quiet --unit=emulator deadtime emulate /etc/deadtime/bench.toml
eventually says 'emulating at' journalctl -u emulator
systemctl start deadtime@bench
bench output oven 40
eventually heater_is 4000

step "the command of [notify] reaches the network from the unit, and inherits no capability"
eventually says '"code":"warm"' cat /var/lib/deadtime-bench/told
says '^CapEff:\s+0+$' cat /var/lib/deadtime-bench/told

step "the watchdog kills a frozen daemon, and the output is safe until the next one"
frozen=$(property deadtime@bench MainPID)
kill -STOP "$frozen"
eventually says '^auto-restart' property deadtime@bench SubState
heater_is 1250
says '^0$' property deadtime@bench MainPID
says '^watchdog' property deadtime@bench Result

step "the next one resumes from the saved state"
eventually heater_is 4000
says '^1$' property deadtime@bench NRestarts
says 'saved state: /var/lib/deadtime-bench/state.json' bench status

step "a healthy daemon was left alone all the while"
says "^$pid$" property deadtime MainPID

step "a reinstall restarts both, and keeps configuration and state"
deadtime ctl setpoint oven 47
deadtime ctl tune oven ms=1.4
instance=$(property deadtime@bench MainPID)
dpkg -i /package.deb > /dev/null
[ "$(property deadtime MainPID)" != "$pid" ]
[ "$(property deadtime@bench MainPID)" != "$instance" ]
says '^setpoint = 55' cat /etc/deadtime/deadtime.toml
says '"setpoint": 47' deadtime ctl status --json
says 'setpoint from the saved state.*tuning from the saved state' deadtime ctl status
eventually heater_is 4000

step "removing stops both with safe outputs, and only purging deletes the state"
dpkg --remove deadtime > /dev/null
heater_is 1250
says '^0$' pgrep -c -u deadtime
[ -s /var/lib/deadtime/state.json ]
dpkg --purge deadtime > /dev/null 2>&1
[ ! -e /var/lib/deadtime ]
[ ! -e /var/lib/deadtime-bench ]
step "done"
