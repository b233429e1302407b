// Google's in-memory Pub/Sub, on the address given.
package main

import (
	"fmt"
	"os"
	"time"

	"cloud.google.com/go/pubsub/v2/pstest"
)

func main() {
	// Otherwise it refuses the short deadlines that keep a test quick.
	pstest.SetMinAckDeadline(time.Second)
	server := pstest.NewServerWithAddress(os.Args[1])
	fmt.Println("listening on", server.Addr)
	select {}
}
