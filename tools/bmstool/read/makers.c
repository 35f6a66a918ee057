#include "read/makers.h"

const maker_t makers[] = {
    /* The "setup" columns add up all controllers of a vehicle, and read 0 unless they were polled. */
    {.name = "VESC",
     .marks = {"input_voltage", "current_in"},
     .columns = {{.name = "input_voltage", .role = "voltage", .unit = "V"},
                 {.name = "current_in_setup", .role = "current", .unit = "A"},
                 {.name = "current_in", .role = "current", .unit = "A", .is_fallback = true},
                 {.name = "current"},
                 {.name = "ms_today", .role = "time", .unit = "ms"}},
     .positive = POSITIVE_DISCHARGES},
    {.name = "VESC",
     .marks = {"input_voltage", "current_battery"},
     .columns = {{.name = "input_voltage", .role = "voltage", .unit = "V"}},
     .positive = POSITIVE_DISCHARGES},
    {.name = "VESC",
     .marks = {"inpVoltage"},
     .columns = {{.name = "inpVoltage", .role = "voltage", .unit = "V"},
                 {.name = "avgInputCurrent", .role = "current", .unit = "A"}},
     .positive = POSITIVE_DISCHARGES},
    /* Its first rows read 0 V until the logger has heard from the BMS. */
    {.name = "Orion BMS",
     .marks = {"Pack Amperage (Current)"},
     .columns = {{.name = "Pack Amperage (Current)", .role = "current", .unit = "A"},
                 {.name = "Pack Voltage", .role = "voltage", .unit = "V", .no_reading = "0"}},
     .positive = POSITIVE_DISCHARGES},
    {.name = "LeafSpy",
     .marks = {"Pack Volts", "Pack Amps", "CP1"},
     .columns = {{.name = "CP[0-9]*", .role = "cell", .unit = "mV"}}},
    {.name = "Victron VRM", .marks = {"Battery Monitor *Current*"}, .positive = POSITIVE_CHARGES},
    {.name = "PX4",
     .marks = {"timestamp", "voltage_v", "discharged_mah"},
     .columns = {{.name = "timestamp", .role = "time", .unit = "us"},
                 {.name = "current_a", .role = "current", .unit = "A", .no_reading = "-1"}},
     .positive = POSITIVE_DISCHARGES},
    {.name = "ArduPilot",
     .marks = {"Volt", "Curr", "CurrTot"},
     .records = {.signature = "^FMT, *128,",
                 .readings = "^(BAT|CURR),",
                 .delimiter = ',',
                 .declaration = "^FMT, *[0-9]+, *[0-9]+, *(BAT|CURR),",
                 .declared_after = 4},
     .columns = {{.name = "CurrTot"}},
     .positive = POSITIVE_DISCHARGES},
    {.name = "MAVLink",
     .marks = {"*voltage_battery", "*current_battery"},
     .columns = {{.name = "*voltage_battery", .role = "voltage", .unit = "mV", .no_reading = "65535"},
                 {.name = "*current_battery", .role = "current", .unit = "0.01A", .no_reading = "-1"}},
     .positive = POSITIVE_DISCHARGES},
    {.name = "Betaflight",
     .marks = {"loopIteration", "vbatLatest"},
     .columns = {{.name = "time", .role = "time", .unit = "us"},
                 {.name = "vbatLatest", .role = "voltage", .unit = "?"},
                 {.name = "amperageLatest", .role = "current", .unit = "?"}},
     .positive = POSITIVE_DISCHARGES},
    /* Beside Capa, RxBt is the flight battery and not the receiver's supply. */
    {.name = "EdgeTX",
     .marks = {"RxBt", "Curr", "Capa"},
     .columns = {{.name = "VFAS", .role = "voltage", .unit = "V"},
                 {.name = "RxBt", .role = "voltage", .unit = "V", .is_fallback = true}},
     .positive = POSITIVE_DISCHARGES},
    {.name = "EdgeTX",
     .marks = {"VFAS", "Curr"},
     .columns = {{.name = "VFAS", .role = "voltage", .unit = "V"}},
     .positive = POSITIVE_DISCHARGES},
    /* Records of type 128 hold resistances. */
    {.name = "iCharger",
     .records = {.signature = "^[$][12];[0-9]{1,2};([0-9]+;){3}-?[0-9]+;[0-9]{4,5};(-?[0-9]+;){10,}[0-9]+ *$",
                 .readings = "^[$][12];[0-9]{1,2};",
                 .delimiter = ';',
                 .names = "channel\trecord\ttime [ms]\tprogram\tcycle\tcurrent [0.01A]\tsupply [mV]\t"
                          "voltage [mV]\tcapacity [mAh]\tinternal temperature [0.1C]\t"
                          "probe temperature [0.1C]\t*\tcheck"},
     .positive = POSITIVE_CHARGES},
    /* The older models, such as the 106B, send no time. */
    {.name = "iCharger",
     .records = {.signature = "^[$]1;[0-9]{1,2};;[0-9]{4,5};(-?[0-9]+;){11,15}[0-9]+ *$",
                 .readings = "^[$]1;[0-9]{1,2};;",
                 .delimiter = ';',
                 .names = "channel\tstate\t\tsupply [mV]\tvoltage [mV]\tcurrent [0.01A]\t*\t"
                          "internal temperature [0.1C]\tprobe temperature [0.1C]\tcapacity [mAh]\tcheck"},
     .charging = "1",
     .discharging = "2"},
    {0},
};

const char *const maker_synonyms[][2] = {
    {"ecell", "voltage"},        /* BioLogic */
    {"ewe", "cellvoltage"},      /* BioLogic */
    {"eweece", "cellvoltage"},   /* BioLogic */
    {"qqo", "ah"},               /* BioLogic */
    {"ahaccu", "ah"},            /* Digatron */
    {"vf", "voltage"},           /* Gamry */
    {"im", "current"},           /* Gamry */
    {"dpttime", "realtime"},     /* Maccor */
    {"md", "state"},             /* Maccor */
    {"tstep", "steptime"},       /* BaSyTec */
    {"xvalue", "time"},          /* LabVIEW */
    {"capa", "capacityused"},    /* EdgeTX */
    {"currtot", "capacityused"}, /* ArduPilot */
    {NULL, NULL},
};

const char *const maker_charge_codes[] = {"c",     "ch",    "cha", "lad", "ccc",   "ccv",   "ccp",
                                          "ccccv", "crate", "cvc", "cpc", "cccvc", "ratec", NULL};
const char *const maker_discharge_codes[] = {"d",     "dis", "ela", "dcc", "dcv",   "dcp",   "dcr", "dcccv",
                                             "drate", "ccd", "cpd", "crd", "cccvd", "rated", NULL};

#define DECODE_CAN                                                                                       \
    "convert it to the format of candump, Vector ASC or PEAK TRC, as with python-can's can_logconvert; " \
    "frames that are not libbms's then need a DBC file"
#define AS_COLUMNS "and write its vectors as the named columns of a CSV file"
#define RUN_SIGROK(format)                                                           \
    "run sigrok-cli " format                                                         \
    "-i FILE -P spi:clk=D0:mosi=D1:miso=D2:cs=D3:cpol=1:cpha=1 > spi.txt, with the " \
    "names of your channels"
#define UNPACK "unpack it first"
#define EXPORT "export it as CSV"

const foreign_format_t foreign_formats[] = {
    {.magic = "\x1F\x8B", .name = "compressed with gzip", .advice = UNPACK},
    {.magic = "\xFD"
              "7zXZ",
     .name = "compressed with xz",
     .advice = UNPACK},
    {.magic = "BZh?1AY", .name = "compressed with bzip2", .advice = UNPACK},
    {.magic = "\x28\xB5\x2F\xFD", .name = "compressed with zstd", .advice = UNPACK},
    {.magic = "7z\xBC\xAF", .name = "a 7-Zip archive", .advice = UNPACK},
    {.magic = "Rar!\x1A", .name = "a RAR archive", .advice = UNPACK},
    {.magic = "%PDF", .name = "a PDF document", .advice = "copy its table into a text file"},
    {.magic = "\x89PNG", .name = "a picture", .advice = "give the numbers as text"},
    {.magic = "\xFF\xD8\xFF", .name = "a picture", .advice = "give the numbers as text"},
    {.magic = "\177ELF", .name = "a program", .advice = "give a text file"},

    {.magic = "\xD0\xCF\x11\xE0",
     .name = "an old or encrypted Excel workbook",
     .advice = "save it as xlsx or CSV"},
    {.suffix = "[.](ods|numbers|xlsb)$",
     .name = "a workbook other than xlsx",
     .advice = "save it as xlsx or CSV"},
    {.magic = "MATLAB ?.?",
     .suffix = "[.]mat$",
     .name = "a MATLAB file",
     .advice = "load it in MATLAB or with Python's scipy.io.loadmat, " AS_COLUMNS},
    {.magic = "\x89HDF", .name = "an HDF5 file", .advice = "load it with Python's h5py, " AS_COLUMNS},
    {.magic = "\x93NUMPY",
     .suffix = "[.]npz$",
     .name = "a NumPy file",
     .advice = "load it with numpy.load, " AS_COLUMNS},
    {.suffix = "[.](pkl|pickle)$",
     .name = "a Python pickle",
     .advice = "if you trust it, load it in Python, " AS_COLUMNS},
    {.magic = "PAR1",
     .name = "a Parquet file",
     .advice = "convert it in Python with pandas.read_parquet(FILE).to_csv('log.csv')"},
    {.magic = "SQLite format",
     .name = "an SQLite database",
     .advice = "run sqlite3 -header -csv FILE 'select * from TABLE' > log.csv; sqlite3 FILE .tables lists "
               "the tables"},
    {.magic = "TDSm", .name = "a LabVIEW TDMS file", .advice = "load it with Python's nptdms, " AS_COLUMNS},
    {.line = "^ *(\\[ *(\\{.*)?|\\{ *|\\{.*\\[ *\\{.*)$",
     .name = "one JSON document, and only JSON lines are read",
     .advice = "run jq -c '.[]' FILE > log.jsonl, or with '.NAME[]' if the records are under NAME"},
    {.line = "^ *<([?]xml|!DOCTYPE|!doctype|html)", .name = "an XML or HTML document", .advice = EXPORT},

    {.magic = "????Standard Jet",
     .name = "an Access database, such as Arbin's .res",
     .advice = EXPORT " or xlsx"},
    {.magic = "NEWARE20",
     .suffix = "[.]ndax?$",
     .name = "Neware's binary format",
     .advice = EXPORT " or xlsx"},
    {.magic = "BIO-LOGIC MODULAR", .name = "BioLogic's binary format", .advice = "export it as text"},

    {.magic = "ULog\x01",
     .name = "a PX4 ULog",
     .advice =
         "run ulog2csv -m battery_status FILE, from the Python package pyulog, and read the CSV file that "
         "it writes"},
    {.magic = "\xA3\x95\x80",
     .name = "an ArduPilot binary log",
     .advice =
         "run mavlogdump.py --format csv --types BAT FILE > log.csv, from the Python package pymavlink"},
    {.suffix = "[.]tlog$",
     .name = "a MAVLink telemetry log",
     .advice = "run mavlogdump.py --format csv --types SYS_STATUS FILE > log.csv, from the Python package "
               "pymavlink"},
    {.magic = "H Product:Blackbox",
     .name = "a Betaflight blackbox log",
     .advice = "convert it with blackbox_decode"},
    {.magic = "#ROSBAG", .name = "a ROS bag", .advice = "run rostopic echo -b FILE -p TOPIC > log.csv"},
    {.magic = "\x89MCAP", .name = "an MCAP recording", .advice = "export the battery's topic as CSV"},
    {.suffix = "[.]ld$", .name = "a MoTeC log", .advice = EXPORT " from i2"},
    {.suffix = "[.](xrk|xrz|drk)$", .name = "an AiM log", .advice = EXPORT " from Race Studio"},
    {.suffix = "[.]odl$", .name = "an Orion BMS Connect log", .advice = EXPORT " from the Orion utility"},

    {.line = "^ *[a-z]+[0-9]+ +[0-9A-Fa-f]{3,8}#",
     .name = "a CAN log without time stamps",
     .advice = "record it with candump -l; frames that are not libbms's then need a DBC file"},
    {.line = "^(Time Stamp,ID,Extended|timestamp,arbitration_id,|[*]{3}BUSMASTER|Timestamp;Type;ID;Data)",
     .name = "a log of raw CAN frames",
     .advice = DECODE_CAN},
    {.magic = "LOGG\x90", .name = "a CAN log in Vector's BLF format", .advice = DECODE_CAN},
    {.magic = "MDF     ",
     .suffix = "[.]mf4$",
     .name = "an ASAM MDF file",
     .advice = EXPORT "; raw CAN frames in it need a DBC file first"},

    {.suffix = "[.]sr$", .name = "a sigrok session", .advice = RUN_SIGROK("")},
    {.magic = "$date",
     .line = "^[$]timescale",
     .name = "a value change dump",
     .advice = RUN_SIGROK("-I vcd ")},
    {.suffix = "[.](sal|logicdata)$",
     .name = "a Saleae capture",
     .advice = "add the SPI analyser in Logic and export its table"},
    {.magic = "PK\3\4",
     .name = "a zip archive or a workbook, not text",
     .advice = UNPACK ", or save it as CSV"},
    {0},
};
