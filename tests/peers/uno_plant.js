// An Arduino Uno (avr8js) whose UART is stdin and stdout, paced to wall time. It boots once, when this starts.
// PWM pin 3 heats an oven, which a TMP36 on A0 measures; pin 7 is wired to pin 2.
//
// node uno_plant.js FIRMWARE.hex DUTY_LOG
const fs = require("node:fs");
const avr = require("avr8js");

const AMBIENT = 20;
const FULL_POWER_RISE = 60;
const LAG_MS = 1000;
const DEAD_TIME_MS = 200;
const CYCLES_PER_MS = 16000;
const BYTES_PER_MS = 4;
const [PORTD, TCCR2A, OCR2B, COM2B1] = [0x2b, 0xb0, 0xb4, 0x20];

function readHex(path) {
  const flash = new Uint8Array(32768);
  for (const line of fs.readFileSync(path, "utf8").split("\n")) {
    const record = Buffer.from(line.trim().slice(1), "hex");
    if (record[3] === 0) flash.set(record.subarray(4, 4 + record[0]), record.readUInt16BE(1));
  }
  return new Uint16Array(flash.buffer);
}

const [firmware, dutyLog] = process.argv.slice(2);
const cpu = new avr.CPU(readHex(firmware), 2048);
const [portD] = [avr.portDConfig, avr.portBConfig, avr.portCConfig].map((port) => new avr.AVRIOPort(cpu, port));
for (const timer of [avr.timer0Config, avr.timer1Config, avr.timer2Config]) new avr.AVRTimer(cpu, timer);
const adc = new avr.AVRADC(cpu, avr.adcConfig);
const uart = new avr.AVRUSART(cpu, avr.usart0Config, CYCLES_PER_MS * 1000);

const [received, sent] = [[], []];
uart.onByteTransmit = (byte) => sent.push(byte);
process.stdin.on("data", (bytes) => received.push(...bytes)).on("end", () => process.exit());

const level = (pin) => (cpu.data[PORTD] >> pin) & 1;
const delayed = new Array(DEAD_TIME_MS).fill(0);
const began = performance.now();
let [ms, heat, logged] = [0, 0, null];

function step() {
  for (let slot = 1; slot <= BYTES_PER_MS; slot++) {
    if (received.length && !uart.rxBusy) uart.writeByte(received.shift());
    while (cpu.cycles < (ms + slot / BYTES_PER_MS) * CYCLES_PER_MS) {
      avr.avrInstruction(cpu);
      cpu.tick();
    }
  }
  // analogWrite(0) and analogWrite(255) switch the timer off and drive the pin.
  const duty = cpu.data[TCCR2A] & COM2B1 ? cpu.data[OCR2B] / 255 : level(3);
  if (duty !== logged) fs.appendFileSync(dutyLog, `${duty}\n`);
  logged = duty;
  delayed.push(duty);
  heat += (delayed.shift() - heat) / LAG_MS;
  adc.channelValues[0] = 0.5 + 0.01 * (AMBIENT + FULL_POWER_RISE * heat);
  portD.setPin(2, level(7) === 1);
  if (sent.length) process.stdout.write(Buffer.from(sent.splice(0)));

  const ahead = ++ms - (performance.now() - began);
  if (ahead > 1) setTimeout(step, ahead);
  else setImmediate(step);
}

step();
