/* What the guards share, and the simplest of them: the insulation monitor's status. */
#include "../../hal/arith.h"
#include "../protection_private.h"
#include "guard_private.h"

/* Longer than one reading stands. Noise, or a mean across a jump, must not wipe out seconds of evidence. */
#define FORGET_MS 500U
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

bool bms_guard_confirm(const guard_view_t *view, bms_guard_timer_t *timer, bool condition,
                       uint16_t confirm_ms)
{
    if (condition) {
        timer->held_ms = add_u16(timer->held_ms, view->elapsed_ms);
        timer->absent_ms = 0;
        return timer->held_ms >= confirm_ms;
    }
    timer->absent_ms = add_u16(timer->absent_ms, view->elapsed_ms);
    /* It counts down meanwhile, so that a condition which is absent most of the time never adds up. */
    const bool forgotten = timer->absent_ms >= FORGET_MS || timer->held_ms <= view->elapsed_ms;
    timer->held_ms = forgotten ? 0 : (uint16_t)(timer->held_ms - view->elapsed_ms);
    return false;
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
    guard->insulation_ms = good ? 0 : add_u16(guard->insulation_ms, view->elapsed_ms);
    bms_guard_judge(view, &fault, guard->insulation_ms >= confirm_ms);
}
