package adaptive_test

import (
	"fmt"
	"log"

	"downpour/codec/adaptive"
)

// A sensor sends readings over a link that loses every fifth one.
func Example() {
	base := adaptive.NewModel() // or NewModel(samples...), the same at both ends
	writer, reader := adaptive.NewWriter(base), adaptive.NewReader(base)

	for number := range uint16(301) {
		reading := fmt.Appendf(nil, `{"sensor":"boiler","celsius":%d,"state":"running"}`, 60+number%7)
		packet := writer.Encode(nil, number, reading)
		if number%5 == 4 {
			continue // lost
		}

		got, err := reader.Decode(nil, number, packet, 1000)
		if err != nil {
			log.Fatal(err)
		}
		if number%300 == 0 {
			fmt.Printf("%s: %d bytes sent as %d\n", got, len(got), len(packet))
		}

		// Requests travel the other way, and may be lost too.
		writer.Apply(reader.Request())
	}
	// Output:
	// {"sensor":"boiler","celsius":60,"state":"running"}: 50 bytes sent as 51
	// {"sensor":"boiler","celsius":66,"state":"running"}: 50 bytes sent as 3
}
