// A GPIO chip and a PWM controller for the guest, whose kernel has no driver for either that works without hardware.
// What they drive and what they read are parameters of the module.

#include <linux/gpio/driver.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/pwm.h>

static const char *const line_names[] = {"DOOR", "HEATER"};
static int levels[2];
static int duty_percent = -1;
module_param_array(levels, int, NULL, 0644);
module_param(duty_percent, int, 0444);

static int get(struct gpio_chip *chip, unsigned int line) { return levels[line]; }

static void set(struct gpio_chip *chip, unsigned int line, int level) { levels[line] = level; }

static int make_input(struct gpio_chip *chip, unsigned int line) { return 0; }

static int make_output(struct gpio_chip *chip, unsigned int line, int level) {
  set(chip, line, level);
  return 0;
}

static int apply(struct pwm_chip *chip, struct pwm_device *pwm, const struct pwm_state *state) {
  int high = pwm_get_relative_duty_cycle(state, 100);
  duty_percent = !state->enabled ? -1 : state->polarity == PWM_POLARITY_NORMAL ? high : 100 - high;
  return 0;
}

static struct gpio_chip gpio = {
    .label = "board",
    .owner = THIS_MODULE,
    .base = -1,
    .ngpio = ARRAY_SIZE(line_names),
    .names = line_names,
    .get = get,
    .set = set,
    .direction_input = make_input,
    .direction_output = make_output,
};
static const struct pwm_ops pwm_ops = {.apply = apply, .owner = THIS_MODULE};
static struct pwm_chip pwm = {.ops = &pwm_ops, .npwm = 2};

static int __init add_board(void) {
  struct platform_device *board = platform_device_register_simple("board", -1, NULL, 0);
  if (IS_ERR(board)) return PTR_ERR(board);
  gpio.parent = pwm.dev = &board->dev;
  return gpiochip_add_data(&gpio, NULL) ?: pwmchip_add(&pwm);
}
module_init(add_board);
MODULE_LICENSE("Dual MIT/GPL");
