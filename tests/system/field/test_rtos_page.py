"""The manual's FreeRTOS tasks compile against an exported pack, and declarations of the calls that they make."""
import re

import testing
from testing import ROOT

KERNEL = """
#include <stdint.h>
typedef uint32_t TickType_t;
#define pdPASS 1
#define configMAX_PRIORITIES 5
#define pdMS_TO_TICKS(ms) ((TickType_t)(ms))
"""
TASKS = """
TickType_t xTaskGetTickCount(void);
void vTaskDelay(TickType_t ticks);
void vTaskDelayUntil(TickType_t *woken, TickType_t period);
long xTaskCreate(void (*code)(void *), const char *name, uint16_t words, void *data, unsigned priority, void **task);
"""


class RtosPage(testing.TestCase):
    def test_the_tasks_compile(self):
        [block] = re.findall(r"^```c freertos\n(.*?)^```$", (ROOT / "docs/reference/rtos.md").read_text(), re.M | re.S)
        self.write("FreeRTOS.h", KERNEL)
        self.write("task.h", TASKS)
        for compiler in (["cc", "-std=c99"], ["c++", "-std=c++20", "-xc++"]):
            self.run_command(*compiler, "-fsyntax-only", "-Wall", "-Wpedantic", "-Werror", f"-I{ROOT}/include",
                             f"-I{ROOT}/bench/firmware/full", self.write("tasks.c", block))


if __name__ == "__main__":
    testing.main()
