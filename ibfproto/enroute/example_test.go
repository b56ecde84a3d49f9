package enroute_test

import (
	"fmt"
	"log"

	"github.com/ibfgw/ibfgw/ibfproto/enroute"
)

func Example() {
	sink, err := enroute.NewPool(enroute.DefaultConfig(), [16]byte([]byte("not a random key")))
	if err != nil {
		log.Fatal(err)
	}

	// Sensors 0 to 11 see a fire, and sensor 0 reports it.
	event := []byte("12:00 fire in sector 7")
	var endorsements []enroute.Endorsement
	for sensor := range uint64(12) {
		endorsements = append(endorsements, sink.Node(sensor).Endorse(event))
	}
	report, err := sink.Node(0).Report(event, endorsements)
	if err != nil {
		log.Fatal(err)
	}

	// Sensors 100 to 129 are the way to the sink.
	carry := func(report enroute.Report) string {
		for sensor := uint64(100); sensor < 130; sensor++ {
			if sink.Node(sensor).Check(report) != nil {
				return "dropped on the way"
			}
		}
		if sink.Verify(report) != nil {
			return "dropped at the sink"
		}
		return "accepted"
	}
	fmt.Println(carry(report))
	report.Event = []byte("12:00 fire in sector 9")
	fmt.Println(carry(report))
	// Output:
	// accepted
	// dropped on the way
}
