#include "emulator.h"

#include <elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A page that no Cortex-M program uses, to which a called function returns. */
#define RETURN_ADDRESS 0x1FFE0000U
#define PAGE_SIZE 0x1000U
#define THUMB 1U
#define LONGEST_IT_BLOCK 16U

static _Noreturn void die(const char *subject, const char *problem)
{
    (void)fprintf(stderr, "emulator: %s: %s\n", subject, problem);
    exit(EXIT_FAILURE);
}

static void check(uc_err error, const char *action)
{
    if (error != UC_ERR_OK) {
        die(action, uc_strerror(error));
    }
}

static void read_elf(emulator_t *emulator, const char *path)
{
    FILE *file = fopen(path, "rb");
    const long size = file != NULL && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    if (size < (long)sizeof(Elf32_Ehdr)) {
        die(path, "cannot be read");
    }
    rewind(file);
    emulator->elf_size = (size_t)size;
    emulator->elf = malloc(emulator->elf_size);
    if (emulator->elf == NULL || fread(emulator->elf, emulator->elf_size, 1, file) != 1) {
        die(path, "cannot be read");
    }
    (void)fclose(file);
    const Elf32_Ehdr *header = (const void *)emulator->elf;
    if (memcmp(header->e_ident, ELFMAG, SELFMAG) != 0 || header->e_machine != EM_ARM) {
        die(path, "is not an ELF file for Arm");
    }
}

static const void *elf_part(const emulator_t *emulator, size_t offset, size_t size)
{
    if (offset + size > emulator->elf_size) {
        die("the ELF file", "is cut short");
    }
    return emulator->elf + offset;
}

static void on_instruction(uc_engine *uc, uint64_t address, uint32_t size, void *context)
{
    emulator_t *emulator = context;
    const uint32_t gap = (uint32_t)address - emulator->next_pc;
    if (gap != 0) {
        emulator->stopping |=
            address == RETURN_ADDRESS ||
            (emulator->on_jump != NULL && emulator->on_jump(emulator->context, (uint32_t)address));
    }
    /* Unicorn cannot resume within an IT block, so a run stops only after what is surely a jump. */
    if (emulator->stopping && gap > LONGEST_IT_BLOCK) {
        emulator->next_pc = (uint32_t)address; /* So that it is reported only once. */
        (void)uc_emu_stop(uc);
        return;
    }
    emulator->instructions++;
    emulator->pc = (uint32_t)address;
    emulator->next_pc = (uint32_t)address + size;
}

void emulator_open(emulator_t *emulator, emulator_cpu_t cpu, const char *elf_path)
{
    *emulator = (emulator_t){0};
    read_elf(emulator, elf_path);
    /* UC_MODE_MCLASS would give a Cortex-M33, whatever the model. */
    check(uc_open(UC_ARCH_ARM, UC_MODE_THUMB, &emulator->uc), "opening");
    const int model = cpu == EMULATOR_M3 ? UC_CPU_ARM_CORTEX_M3 : UC_CPU_ARM_CORTEX_M4;
    check(uc_ctl_set_cpu_model(emulator->uc, model), "choosing the CPU");

    const union {
        uc_cb_hookcode_t function;
        void *pointer;
    } callback = {on_instruction};
    uc_hook hook;
    check(uc_hook_add(emulator->uc, &hook, UC_HOOK_CODE, callback.pointer, emulator, 1, 0), "adding a hook");

    static const uint8_t jump_to_itself[] = {0xFE, 0xE7};
    emulator_map(emulator, RETURN_ADDRESS, PAGE_SIZE, UC_PROT_READ | UC_PROT_EXEC);
    emulator_write(emulator, RETURN_ADDRESS, jump_to_itself, sizeof jump_to_itself);
}

void emulator_close(emulator_t *emulator)
{
    check(uc_close(emulator->uc), "closing");
    free(emulator->elf);
    *emulator = (emulator_t){0};
}

void emulator_map(emulator_t *emulator, uint32_t address, uint32_t size, uint32_t permissions)
{
    check(uc_mem_map(emulator->uc, address, size, permissions), "mapping memory");
}

void emulator_load(emulator_t *emulator)
{
    const Elf32_Ehdr *header = elf_part(emulator, 0, sizeof *header);
    const Elf32_Phdr *segments = elf_part(emulator, header->e_phoff, header->e_phnum * sizeof *segments);
    for (const Elf32_Phdr *segment = segments; segment != segments + header->e_phnum; segment++) {
        if (segment->p_type == PT_LOAD && segment->p_filesz != 0) {
            emulator_write(emulator, segment->p_paddr,
                           elf_part(emulator, segment->p_offset, segment->p_filesz), segment->p_filesz);
        }
    }
}

void emulator_reset(emulator_t *emulator, uint32_t vectors)
{
    uint32_t words[2];
    emulator_read(emulator, vectors, words, sizeof words);
    emulator_set_register(emulator, UC_ARM_REG_SP, words[0]);
    emulator_set_register(emulator, UC_ARM_REG_PC, words[1]);
    emulator->next_pc = 0;
}

uint32_t emulator_symbol(const emulator_t *emulator, const char *name, uint32_t *size)
{
    const Elf32_Ehdr *header = elf_part(emulator, 0, sizeof *header);
    const Elf32_Shdr *sections = elf_part(emulator, header->e_shoff, header->e_shnum * sizeof *sections);
    for (const Elf32_Shdr *table = sections; table != sections + header->e_shnum; table++) {
        if (table->sh_type != SHT_SYMTAB) {
            continue;
        }
        const Elf32_Shdr *strings = &sections[table->sh_link];
        const char *names = elf_part(emulator, strings->sh_offset, strings->sh_size);
        const Elf32_Sym *symbol = elf_part(emulator, table->sh_offset, table->sh_size);
        for (size_t left = table->sh_size / sizeof *symbol; left > 0; left--, symbol++) {
            if (strcmp(names + symbol->st_name, name) == 0) {
                if (size != NULL) {
                    *size = symbol->st_size;
                }
                return symbol->st_value & ~(ELF32_ST_TYPE(symbol->st_info) == STT_FUNC ? THUMB : 0);
            }
        }
    }
    die(name, "no such symbol");
}

void emulator_read(emulator_t *emulator, uint32_t address, void *data, size_t size)
{
    check(uc_mem_read(emulator->uc, address, data, size), "reading memory");
}

void emulator_write(emulator_t *emulator, uint32_t address, const void *data, size_t size)
{
    check(uc_mem_write(emulator->uc, address, data, size), "writing memory");
}

uint32_t emulator_register(emulator_t *emulator, uc_arm_reg name)
{
    uint32_t value = 0;
    check(uc_reg_read(emulator->uc, (int)name, &value), "reading a register");
    return value;
}

void emulator_set_register(emulator_t *emulator, uc_arm_reg name, uint32_t value)
{
    check(uc_reg_write(emulator->uc, (int)name, &value), "writing a register");
}

uc_err emulator_run(emulator_t *emulator)
{
    emulator->stopping = false;
    const uc_err error =
        uc_emu_start(emulator->uc, emulator_register(emulator, UC_ARM_REG_PC) | THUMB, 0, 0, 0);
    return error == UC_ERR_OK && !emulator->stopping ? UC_ERR_EXCEPTION : error; /* WFI ends a run too. */
}

uint32_t emulator_call(emulator_t *emulator, uint32_t function, const uint32_t arguments[4])
{
    uc_context *saved = NULL;
    check(uc_context_alloc(emulator->uc, &saved), "saving the registers");
    check(uc_context_save(emulator->uc, saved), "saving the registers");
    const uint32_t next_pc = emulator->next_pc;
    for (int i = 0; i < 4; i++) {
        emulator_set_register(emulator, (uc_arm_reg)(UC_ARM_REG_R0 + i), arguments[i]);
    }
    emulator_set_register(emulator, UC_ARM_REG_SP, emulator_register(emulator, UC_ARM_REG_SP) & ~7U);
    emulator_set_register(emulator, UC_ARM_REG_LR, RETURN_ADDRESS | THUMB);
    emulator_set_register(emulator, UC_ARM_REG_PC, function | THUMB);
    emulator->next_pc = 0;
    check(emulator_run(emulator), "calling a function");

    const uint32_t result = emulator_register(emulator, UC_ARM_REG_R0);
    check(uc_context_restore(emulator->uc, saved), "restoring the registers");
    check(uc_context_free(saved), "restoring the registers");
    emulator->next_pc = next_pc;
    return result;
}
