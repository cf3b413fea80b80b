/* Reads the frames of a capture for `meshctl publish --pcap`. */
#include <pcap/pcap.h>
#include <stdio.h>

#include "apps/meshctl/publish.h"
#include "common/file.h"

struct capture {
    struct publisher *publisher;
    int failure; /* of a read, which libpcap would report as its own */
    char buffer[256 * KIB];
};

/* libpcap reads through this, so that a capture from a quiet pipe does not starve the client. */
static ssize_t read_input(void *cookie, char *to, size_t size)
{
    struct capture *capture = cookie;
    ssize_t got = publisher_read(capture->publisher, to, size);

    if (got >= 0)
        return got;
    capture->failure = (int)got;
    return -1;
}

static int send_frames(struct capture *capture, pcap_t *pcap)
{
    struct publisher *publisher = capture->publisher;
    struct error *error = &publisher->cli->error;
    struct pcap_pkthdr *header;
    const uint8_t *frame;
    int status;

    if (pcap_datalink(pcap) != DLT_EN10MB)
        return FAIL(error, -EINVAL,
                    "%s has the link type '%s', and only Ethernet is read: capture on one Ethernet "
                    "interface, not on 'any'",
                    file_shown(publisher->input_name).text,
                    pcap_datalink_val_to_description_or_dlt(pcap_datalink(pcap)));
    while ((status = pcap_next_ex(pcap, &header, &frame)) == 1) {
        int result = publisher_send(publisher, frame, header->caplen);
        if (result < 0)
            return result;
    }
    if (capture->failure || status == PCAP_ERROR_BREAK)
        return capture->failure;
    return FAIL(error, -EINVAL, "cannot read frame %" PRIu64 " of %s: %s", publisher->events + 1,
                file_shown(publisher->input_name).text, pcap_geterr(pcap));
}

int publish_capture(struct publisher *publisher)
{
    struct capture capture = {.publisher = publisher};
    FILE *stream = fopencookie(&capture, "r", (cookie_io_functions_t){.read = read_input});
    char reason[PCAP_ERRBUF_SIZE];

    INVARIANT(stream && setvbuf(stream, capture.buffer, _IOFBF, sizeof(capture.buffer)) == 0);
    pcap_t *pcap = pcap_fopen_offline(stream, reason);
    if (!pcap) {
        fclose(stream);
        if (capture.failure)
            return capture.failure;
        return FAIL(&publisher->cli->error, -EINVAL,
                    "%s is not a pcap or pcapng capture (%s): if it is compressed, unpack it first",
                    file_shown(publisher->input_name).text, reason);
    }
    int result = send_frames(&capture, pcap);
    pcap_close(pcap); /* closes the stream too */
    return result;
}
