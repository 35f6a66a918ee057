#include "cli/json.h"

#include <stdlib.h>

#include "cli/message.h"
#include "cli/text.h"

void json_print(cJSON *result)
{
    char *text = cJSON_Print(result);
    cJSON_Delete(result);
    if (text == NULL) {
        print_error_at(NULL, 0, "out of memory");
        exit(1);
    }
    progress_end();
    text_write(stdout, text, AS_UTF8);
    putchar('\n');
    cJSON_free(text);
}

void json_add_number(cJSON *parent, const char *key, double value, int digits)
{
    char text[48];
    snprintf(text, sizeof text, "%.*g", digits, value + 0.0); /* adding 0 turns -0 into 0 */
    cJSON *number = cJSON_CreateNumber(strtod(text, NULL));
    if (key != NULL) {
        cJSON_AddItemToObject(parent, key, number);
    } else {
        cJSON_AddItemToArray(parent, number);
    }
}

cJSON *json_append_object(cJSON *array)
{
    cJSON *object = cJSON_CreateObject();
    cJSON_AddItemToArray(array, object);
    return object;
}

const char *json_text(const cJSON *object, const char *key)
{
    const char *text = cJSON_GetStringValue(cJSON_GetObjectItem(object, key));
    return text != NULL ? text : "";
}

double json_number(const cJSON *object, const char *key)
{
    return cJSON_GetNumberValue(cJSON_GetObjectItem(object, key));
}
