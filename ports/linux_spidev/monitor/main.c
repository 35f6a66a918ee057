/* bms-monitor: shows, logs and protects a pack whose monitor chips are on a bus of a Linux machine. */
#include "cli/output.h"
#include "watch.h"

static const option_t OPTIONS[] = {
    {.name = "--pack",
     .value = "NAME|FILE",
     .help = "a pack file, or the preset formula-144s or bench-16s",
     .required = true},
    {.name = "--set", .value = "KEY=VALUE", .help = "change section.key of the pack file", .repeats = true},
    {.name = "--spi", .value = "DEVICE", .help = "where the chips are, such as /dev/spidev0.0"},
    {.name = "--i2c",
     .value = "DEVICE",
     .help = "the same for a BQ chip, such as /dev/i2c-1; its FETs are held off"},
    {.name = "--gpio",
     .value = "CHIP",
     .help = "where the outputs are, such as /dev/gpiochip0; without it nothing is switched"},
    {.name = "--shutdown-line", .value = "N", .help = "active while the pack is within its limits"},
    {.name = "--fault-line", .value = "N", .help = "active while a fault is in force"},
    {.name = "--active-low", .help = "both lines are low when active"},
    {.name = "--watchdog",
     .value = "DEVICE",
     .help = "reset the machine if the program is killed or stops for 2 s"},
    {.name = "--can", .value = "INTERFACE", .help = "publish the pack on CAN"},
    {.name = "--storage", .value = "FILE", .help = "keep the lifetime record and the latest trips"},
    {.name = "--log",
     .value = "FILE",
     .help = "write the readings to a new CSV file, or with - to standard output"},
    {.name = "--period", .value = "S", .help = "from one screen and row to the next; 1 by default"},
    {.name = "--duration", .value = "S", .help = "stop after this many seconds"},
    {0},
};

static const command_t MONITOR = {
    .usage = "--pack NAME|FILE --spi|--i2c DEVICE [OPTION]...",
    .description =
        "Shows every cell and sensor of a pack until Ctrl-C, and opens the shutdown circuit on a fault, "
        "on exit and on a signal. A battery fault is a result, not an error. With --json it shows "
        "nothing but the last readings.",
    .example =
        "bms-monitor --pack bench-16s --spi /dev/spidev0.0 --log rest.csv\n"
        "chrt -f 50 bms-monitor --pack my.ini --spi /dev/spidev0.0 --gpio /dev/gpiochip0 --shutdown-line 17",
    .options = OPTIONS,
    .run = watch,
};

int main(int argc, char **argv)
{
    program_name = "bms-monitor";
    const int status = command_run(&MONITOR, (size_t)argc - 1, argv + 1);
    return output_finish(status == 0) ? 0 : 1;
}
