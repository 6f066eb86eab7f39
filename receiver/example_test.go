package receiver_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"downpour/receiver"
	"downpour/sender"
)

// This receives a file from a sender on the same host. With Listen left empty
// it would join the default group.
func ExampleReceive() {
	ctx := context.Background()
	out, err := os.MkdirTemp("", "inbox")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(out)

	summary, err := receiver.Receive(ctx, receiver.Options{
		Listen: "127.0.0.1:0", Interface: "127.0.0.1", Out: out,
		OnEvent: func(e receiver.Event) {
			if listening, ok := e.(receiver.Listening); ok {
				to := sender.Options{To: []string{listening.Address.String()}, Interface: "127.0.0.1"}
				go func() { _, _ = sender.Send(ctx, []string{"example_test.go"}, to) }()
			}
		},
	})
	fmt.Println(summary.Paths, err)
	// Output: [example_test.go] <nil>
}
