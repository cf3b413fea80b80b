/* A sheet as Prometheus reads it. */
#include "control/metrics/sheet.h"
#include "tests/unit/unit.h"

static void check_written(struct sheet *sheet, const char *expected)
{
    struct buffer text = {0};
    struct sheet copy;

    sheet_copy(&copy, sheet);
    sheet_free(sheet);
    sheet_write_prometheus(&copy, &text);
    buffer_append(&text, "", 1);
    CHECK_CONTAINS((char *)text.data, expected);
    buffer_free(&text);
    sheet_free(&copy);
}

TEST(a_label_stays_text)
{
    struct sheet sheet = {0};

    SHEET_ADD_FOR(&sheet, port_up, "a\"} 9\nb\\", 1);
    SHEET_ADD_FOR(&sheet, port_up, "", 0);
    check_written(&sheet, "gauge\nmeshplane_port_up{port=\"a\\\"} 9\\nb\\\\\"} 1\n"
                          "meshplane_port_up{port=\"\"} 0\n");
}

TEST(a_bucket_has_all_that_are_at_or_under_its_bound)
{
    struct sheet sheet = {0};

    observe_migration_checkpoint_size_bytes(&sheet.histograms, 4096);
    observe_migration_checkpoint_size_bytes(&sheet.histograms, 4097);
    observe_migration_checkpoint_size_bytes(&sheet.histograms, 1e12);
    CHECK_EQUAL(sheet.histograms.migration_checkpoint_size_bytes.buckets[0], 1);
    check_written(&sheet, "size_bytes_bucket{le=\"17179869184\"} 2\n"
                          "meshplane_migration_checkpoint_size_bytes_bucket{le=\"+Inf\"} 3\n"
                          "meshplane_migration_checkpoint_size_bytes_sum 1000000008193\n");
}
