#!/bin/bash
# The part of guest.sh that uses the kernel's own drivers, from the unit. The chips on I²C are i2c-stub's registers.

board() { deadtime ctl --socket /run/deadtime-board/control.sock "$@"; }
register() { busybox i2cset -f -y "$bus" "$@"; }
add_chip() { echo "$1 $2" > "/sys/bus/i2c/devices/i2c-$bus/new_device"; }
parameter() { cat "/sys/module/board/parameters/$1"; }

step "the kernel gets Comedi boards, two thermometers, an ADC, a DAC, GPIO and PWM"
depmod 2> /dev/null
modprobe comedi comedi_num_legacy_minors=1
modprobe -a comedi_test comedi_parport i2c-dev lm75 ti-ads1015 ds4424
modprobe i2c-stub chip_addr=0x48,0x49,0x4a,0x10
insmod /board/board.ko
bus=$(basename /sys/bus/i2c/devices/i2c-* | cut -d- -f2)
# Both have the high byte of a word first. An LM75 counts half degrees from bit 7, and this ADC 62.5 µV.
register 0x48 0 0x8019 w
register 0x4a 0 0x0050 w
register 0x49 0 0x0040 w
add_chip lm75 0x48
add_chip lm75 0x4a
add_chip ads1115 0x49
add_chip ds4424 0x10
udevadm settle
# This is the emulated PC's parallel port.
comedi_config /dev/comedi0 comedi_parport 0x378

step "scan lists them as configuration"
deadtime scan | sed -n '/^# Paste/,$p' > /scanned.toml
for listed in 'chip = "lm75@0048"' 'chip = "lm75@004a"' '"voltage0", unit = "V"' '"current0_raw"' '"ao:1:0", raw = \[0, 10\].*1: -5 to 5 V' 'DOOR HEATER'; do
  says "$listed" cat /scanned.toml
done
{
  cat /scanned.toml - <<'TOML'
[devices.script]
kind = "line"
command = ["bash", "/etc/deadtime/bridge.sh"]
timeout = "10s"

[signals]
warm = { device = "lm75-004a", channel = "temp1" }
adc = { device = "ads1015", channel = "voltage0" }
door = { device = "board_", channel = "DOOR" }
port = { device = "comedi-parport", channel = "di:1:0" }
TOML
  while read -r name input output; do
    echo "[loops.$name]"
    echo "sample_time = '500ms'"
    echo "mode = 'manual'"
    echo "guard.enabled = false"
    echo "input = { $input,hold=60 }"
    echo "output = { $output,range=[0,100],safe=0 }"
  done <<'LOOPS'
daq    device='comedi-test',channel='ai:2',range=[-10,10]  device='comedi-test',channel='ao:2',raw=[0,8]
fan    device='lm75-0048',channel='temp1'                  device='board',channel='1'
relay  device='lm75-0048',channel='temp1'                  device='board_',channel='HEATER'
dac    device='lm75-0048',channel='temp1'                  device='ds4424',channel='current0_raw',raw=[0,100]
pin    device='lm75-0048',channel='temp1'                  device='comedi-parport',channel='do:3'
script device='lm75-0048',channel='temp1'                  device='script',channel='{:.0}',reply='OK'
LOOPS
} > /etc/deadtime/board.toml
cat > /etc/deadtime/bridge.sh <<'BRIDGE'
grep CapEff /proc/self/status > "$STATE_DIRECTORY/privileges"
while read -r value; do
  [ "$value" = "$last" ] || echo "$value" >> "$STATE_DIRECTORY/values"
  last=$value
  echo OK
done
echo end >> "$STATE_DIRECTORY/values"
BRIDGE

step "doctor says who may use them"
as() { setpriv --reuid=nobody --regid=nogroup "$@"; }
chmod 644 /etc/deadtime/board.toml
said=$(as --clear-groups deadtime doctor /etc/deadtime/board.toml)
for words in 'comedi.*Permission denied' 'group .iocard.' 'gpiochip.*Permission denied' 'export.*Permission denied' 'out_current0_raw.*Permission denied'; do
  says "$words" echo "$said"
done
says '^0$' grep -c 'WARN *devices' <(as --groups=gpio,iocard deadtime doctor /etc/deadtime/board.toml)

step "an instance reads them"
systemctl start deadtime@board
eventually says '^fan .* 25.5 ' board status
eventually says 'signal warm: 80$' board status
eventually says 'signal adc: 1.024$' board status
eventually says 'signal port: [01]$' board status
says 'signal door: 0$' board status
echo 1,0 > /sys/module/board/parameters/levels
register 0x48 0 0x00f6 w
eventually says 'signal door: 1$' board status
eventually says '^fan .* -10 ' board status

# The parallel port's data are at 0x378, and comedi_test reads its outputs back.
outputs_are() {
  says "^$1\$" parameter duty_percent &&
    says ",$2\$" parameter levels &&
    says "^$3\$" busybox i2cget -f -y "$bus" 0x10 0xf8 &&
    says "^ $4\$" od -An -tx1 -N1 <(dd if=/dev/port bs=1 skip=$((0x378)) count=1 status=none)
}
step "and drives them"
outputs_are 0 0 0x00 00
for loop in daq fan relay dac pin script; do board output "$loop" 75 > /dev/null; done
eventually outputs_are 75 1 0xcb 08
eventually says '^daq .* 6 +75' board status
says '^CapEff:\s+0+$' cat /var/lib/deadtime-board/privileges
says '^ *TS$' ps -o cls= -p "$(pgrep -f bridge.sh)"

step "a chip that goes is a fault, and is found again under another number"
echo 0x4a > "/sys/bus/i2c/devices/i2c-$bus/delete_device"
eventually says 'signal warm: NO GOOD READING' board status
register 0x49 0 0x0020 w
echo 0x49 > "/sys/bus/i2c/devices/i2c-$bus/delete_device"
add_chip lm75 0x49
echo 0x49 > "/sys/bus/i2c/devices/i2c-$bus/delete_device"
add_chip lm75 0x4a
add_chip ads1115 0x49
eventually says 'signal warm: 80$' board status
eventually says 'signal adc: 0.512$' board status

step "a stop leaves them safe, and the program has its safe output before it ends"
systemctl stop deadtime@board
outputs_are 0 0 0x00 00
says '^0 75 0 end ' tr '\n' ' ' < /var/lib/deadtime-board/values

step "after a kill the unit makes them safe"
mkdir /etc/systemd/system/deadtime@board.service.d
printf '[Service]\nRestart=no\n' > /etc/systemd/system/deadtime@board.service.d/once.conf
systemctl daemon-reload
systemctl start deadtime@board
eventually outputs_are 75 1 0xcb 08
kill -KILL "$(property deadtime@board MainPID)"
eventually outputs_are 0 0 0x00 00
eventually says '^failed' systemctl is-active deadtime@board
