package sender_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"strings"

	"downpour/receiver"
	"downpour/sender"
)

// This sends a stream to one receiver on the same host. With To left empty it
// would go to the default group, and Send would take files instead.
func ExampleSendStream() {
	ctx := context.Background()
	address := make(chan string, 1)
	go func() {
		_, _ = receiver.Receive(ctx, receiver.Options{
			Listen: "127.0.0.1:0", Interface: "127.0.0.1", Writer: io.Discard, Label: "web-1",
			OnEvent: func(e receiver.Event) {
				if listening, ok := e.(receiver.Listening); ok {
					address <- listening.Address.String()
				}
			},
		})
	}()

	summary, err := sender.SendStream(ctx, strings.NewReader("to whom it may concern"), sender.Options{
		To: []string{<-address}, Interface: "127.0.0.1", Expect: 1,
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range summary.Receivers {
		fmt.Println(r.Label, r.Outcome, summary.Bytes)
	}
	// Output: web-1 done 22
}
