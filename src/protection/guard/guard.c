/* What the guards share, and the simplest of them: the insulation monitor's status. */
#include "../../hal/arith.h"
#include "../protection_private.h"
#include "guard_private.h"

#define INSULATION_CONFIRM_MS 50U
#define DEFAULT_INSULATION_STARTUP_MS 5000U

void bms_guard_judge(const guard_view_t *view, const bms_fault_t *fault, bool present)
{
    if (present) {
        bms_protection_report(view->protection, fault);
    } else if ((view->protection->upheld & BMS_FAULT_BIT(fault->kind)) == 0) {
        view->protection->reported &= ~BMS_FAULT_BIT(fault->kind);
    }
}

bool bms_guard_confirm(const guard_view_t *view, uint16_t *timer_ms, bool condition, uint16_t confirm_ms)
{
    *timer_ms = condition ? saturate_u16((uint32_t)*timer_ms + view->elapsed_ms) : 0;
    return *timer_ms >= confirm_ms;
}

void bms_guard_insulation(bms_guard_t *guard, const guard_view_t *view, bool good)
{
    const bms_fault_t fault = {.kind = BMS_FAULT_INSULATION, .quantity = BMS_NOWHERE};
    const uint16_t startup_ms = guard->config->insulation_startup_ms;
    uint16_t confirm_ms = startup_ms != 0 ? startup_ms : DEFAULT_INSULATION_STARTUP_MS;

    guard->insulation_seen = guard->insulation_seen || good;
    if (guard->insulation_seen) {
        confirm_ms = INSULATION_CONFIRM_MS;
    }
    view->protection->awaiting = !good;
    bms_guard_judge(view, &fault, bms_guard_confirm(view, &guard->insulation_ms, !good, confirm_ms));
}
